//! Asks the `git` program about a repository or bundle. No command here changes either.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use bstr::ByteSlice;

use super::stream::Name;
use crate::error::{Error, IoContext, Result};
use crate::text::quote;

pub struct Git {
    folder: PathBuf,
    /// Holds an unpacked bundle.
    _unpacked: Option<tempfile::TempDir>,
}

impl Git {
    /// The repository whose top, or whose `.git` folder, is `folder`.
    pub fn open(folder: &Path) -> Result<Self> {
        let git = Self {
            folder: folder.into(),
            _unpacked: None,
        };
        let hint = "give the top folder of a Git repository, a bundle, or `-` to read `git fast-export --all`";
        match git.ask(&["rev-parse", "--show-prefix"]) {
            Ok(prefix) if prefix.is_empty() => Ok(git),
            Ok(_) => Err(Error::invalid("it is not the top of a Git repository").with_hint(hint)),
            Err(error) if error.hint().is_none() => Err(error.with_hint(hint)),
            Err(error) => Err(error),
        }
        .map_err(|error| {
            error.about(format_args!(
                "cannot import {}",
                quote(folder.as_os_str().as_bytes())
            ))
        })
    }

    pub fn unpack(bundle: &Path) -> Result<Self> {
        let bundle = bundle.canonicalize().cannot("open", bundle)?;
        let unpacked = tempfile::tempdir().cannot("create a folder in", &std::env::temp_dir())?;
        let git = Self {
            folder: unpacked.path().into(),
            _unpacked: Some(unpacked),
        };
        let mut clone = git.command(&["clone", "--mirror", "--quiet", "--"]);
        run(clone.arg(bundle).arg("."), b"", |_| Ok(()))
            .map_err(|error| error.about("cannot unpack the bundle"))?;
        Ok(git)
    }

    /// Every branch and tag by its full name, with the object that it finally names.
    pub fn refs(&self) -> Result<BTreeMap<Name, Name>> {
        if self
            .ask(&["for-each-ref", "--count=1", "refs/heads", "refs/tags"])?
            .is_empty()
        {
            return Ok(BTreeMap::new());
        }
        let listing = self.ask(&["show-ref", "--heads", "--tags", "--dereference"])?;
        // An annotated tag's second line, which ends in `^{}`, replaces its first.
        let pairs = ByteSlice::lines(&listing[..]).filter_map(|line| line.split_once_str(" "));
        Ok(pairs
            .map(|(id, name)| (name.strip_suffix(b"^{}").unwrap_or(name).into(), id.into()))
            .collect())
    }

    pub fn commits(&self) -> Result<Vec<Name>> {
        let listing = self.ask(&["rev-list", "--branches", "--tags"])?;
        Ok(ByteSlice::lines(&listing[..]).map(Vec::from).collect())
    }

    pub fn current_branch(&self) -> Option<String> {
        let name = self.ask(&["symbolic-ref", "--quiet", "HEAD"]).ok()?;
        Some(name.to_str().ok()?.strip_prefix("refs/heads/")?.into())
    }

    pub fn is_shallow(&self) -> Result<bool> {
        Ok(self.ask(&["rev-parse", "--is-shallow-repository"])? == b"true")
    }

    pub fn lfs_store(&self) -> Result<PathBuf> {
        let common = self.ask(&["rev-parse", "--git-common-dir"])?;
        let store = self.ask(&["config", "--default", "lfs", "--get", "lfs.storage"])?;
        Ok(self
            .folder
            .join(OsStr::from_bytes(&common))
            .join(OsStr::from_bytes(&store)))
    }

    /// Passes the stream of all commits but the `known` ones to `read`.
    pub fn export<'a>(
        &self,
        known: impl Iterator<Item = &'a Name>,
        read: impl FnOnce(&mut dyn BufRead) -> Result<()>,
    ) -> Result<()> {
        let excluded: Vec<u8> = known
            .flat_map(|id| [b"^", &id[..], b"\n"].concat())
            .collect();
        let arguments = "fast-export --branches --tags --stdin --use-done-feature --show-original-ids \
            --reference-excluded-parents --reencode=no --mark-tags --signed-tags=strip --tag-of-filtered-object=drop";
        run(
            &mut self.command(&arguments.split(' ').collect::<Vec<_>>()),
            &excluded,
            read,
        )
    }

    /// What a command prints, without the last line end.
    fn ask(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        let mut answer = Vec::new();
        run(&mut self.command(arguments), b"", |out| {
            Ok(out.read_to_end(&mut answer).map(drop)?)
        })?;
        answer.pop_if(|last| *last == b'\n');
        Ok(answer)
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("git");
        // Set inside a Git hook, these would name another repository.
        for variable in [
            "GIT_DIR",
            "GIT_WORK_TREE",
            "GIT_COMMON_DIR",
            "GIT_OBJECT_DIRECTORY",
            "GIT_INDEX_FILE",
        ] {
            command.env_remove(variable);
        }
        command
            .arg("--no-replace-objects")
            .arg("-C")
            .arg(&self.folder)
            .args(arguments);
        command
    }
}

/// Input and complaints go through files, so that only one pipe is open and nothing can deadlock.
fn run(
    command: &mut Command,
    input: &[u8],
    read: impl FnOnce(&mut dyn BufRead) -> Result<()>,
) -> Result<()> {
    let (mut input_file, mut complaints) = (tempfile::tempfile()?, tempfile::tempfile()?);
    input_file.write_all(input)?;
    input_file.rewind()?;
    let started = command
        .stdin(input_file)
        .stdout(Stdio::piped())
        .stderr(complaints.try_clone()?)
        .spawn();
    let mut child = started.map_err(|cause| {
        Error::from(cause).about("cannot run git").with_hint(
            "install Git, or pipe a saved `git fast-export` stream into `dsv import git -`",
        )
    })?;
    let outcome = child.stdout.take().map_or(Ok(()), |out| {
        let mut out = BufReader::with_capacity(256 << 10, out);
        read(&mut out)?;
        Ok(io::copy(&mut out, &mut io::sink()).map(drop)?)
    });
    // If reading failed, the closed pipe ends Git with a signal, and then it has nothing to say.
    let status = child.wait()?;
    if status.success() || outcome.is_err() && status.code().is_none_or(|code| code > 128) {
        return outcome;
    }
    let mut said = Vec::new();
    complaints.rewind()?;
    complaints.take(4000).read_to_end(&mut said)?;
    Err(Error::invalid(format!(
        "git failed: {}",
        said.trim().to_str_lossy()
    )))
}
