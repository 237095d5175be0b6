//! A temporary folder in which to run `dsv`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// Every path below a folder but `.dsv`, with its kind (`f`, `x`, `l` or `d`) and its bytes.
pub type Snapshot = BTreeMap<PathBuf, (char, Vec<u8>)>;

pub struct Sandbox {
    _guard: tempfile::TempDir,
    /// Where commands run. Its parent is private to the test too.
    pub root: PathBuf,
}

impl Sandbox {
    /// An empty folder that is no repository.
    pub fn empty() -> Self {
        let guard = tempfile::tempdir().unwrap();
        let root = guard.path().canonicalize().unwrap().join("work");
        fs::create_dir(&root).unwrap();
        Self {
            _guard: guard,
            root,
        }
    }

    /// A new repository.
    pub fn new() -> Self {
        let sandbox = Self::empty();
        sandbox.ok(&["init"]);
        sandbox
    }

    pub fn command<S: AsRef<OsStr>>(&self, args: &[S]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dsv"));
        command
            .args(args)
            .current_dir(&self.root)
            .stdin(Stdio::null())
            .env_clear();
        command.env("PATH", std::env::var_os("PATH").unwrap_or_default());
        command
            .env("DSV_AUTHOR", "Test <test@example.org>")
            .env("DSV_DATE", "2024-05-01T12:00:00+02:00");
        command
    }

    pub fn run<S: AsRef<OsStr>>(&self, args: &[S]) -> Output {
        self.command(args).output().unwrap()
    }

    /// Standard output of a command that must succeed.
    #[track_caller]
    pub fn bytes(&self, args: &[&str]) -> Vec<u8> {
        let output = self.run(args);
        assert!(
            output.status.success(),
            "{args:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }

    #[track_caller]
    pub fn ok(&self, args: &[&str]) -> String {
        String::from_utf8(self.bytes(args)).unwrap()
    }

    #[track_caller]
    pub fn json(&self, args: &[&str]) -> serde_json::Value {
        serde_json::from_slice(&self.bytes(&[&args[..1], &["--json"], &args[1..]].concat()))
            .unwrap()
    }

    /// Standard output and error of a command that must exit with `status`.
    #[track_caller]
    pub fn fails(&self, status: i32, args: &[&str]) -> String {
        let output = self.run(args);
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(status), "{args:?}: {said}");
        said
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    /// Stages everything and commits it.
    #[track_caller]
    pub fn commit(&self, message: &str) {
        self.ok(&["add", "-A"]);
        self.ok(&["commit", "-m", message]);
    }

    pub fn snapshot(&self) -> Snapshot {
        snapshot(&self.root)
    }

    /// The files of the store.
    pub fn store_files(&self) -> Vec<PathBuf> {
        let listed = |folder| {
            fs::read_dir(self.path(folder))
                .unwrap()
                .map(|entry| entry.unwrap().path())
        };
        let mut files: Vec<_> = listed(".dsv/objects").chain(listed(".dsv/packs")).collect();
        files.sort();
        files
    }

    pub fn store_bytes(&self) -> u64 {
        self.store_files()
            .iter()
            .map(|file| file.metadata().unwrap().len())
            .sum()
    }
}

pub fn snapshot(root: &Path) -> Snapshot {
    let walk = walkdir::WalkDir::new(root)
        .min_depth(1)
        .into_iter()
        .filter_entry(|entry| entry.file_name() != ".dsv");
    let describe = |entry: walkdir::DirEntry| {
        let (path, stat) = (entry.path(), entry.path().symlink_metadata().unwrap());
        let contents = match stat.file_type() {
            kind if kind.is_symlink() => (
                'l',
                fs::read_link(path)
                    .unwrap()
                    .into_os_string()
                    .into_encoded_bytes(),
            ),
            kind if kind.is_dir() => ('d', Vec::new()),
            _ => (
                if stat.permissions().mode() & 0o100 == 0 {
                    'f'
                } else {
                    'x'
                },
                fs::read(path).unwrap(),
            ),
        };
        (path.strip_prefix(root).unwrap().to_owned(), contents)
    };
    walk.map(Result::unwrap).map(describe).collect()
}

/// Seeded CSV rows with distinct keys, each with its line end.
pub fn rows(seed: u64, count: usize) -> Vec<String> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let row = |key| {
        format!(
            "{key},site-{},{}.{:02},{}\n",
            rng.u32(..40),
            rng.u32(..900),
            rng.u32(..100),
            rng.u32(..)
        )
    };
    (0..count).map(row).collect()
}
