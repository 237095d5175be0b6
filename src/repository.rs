//! Finding, creating and opening a repository, and the lock under which it changes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, ErrorKind, IoContext, Result};
use crate::history::state::{STATE, State};
use crate::object::{Id, RepoPath, Tree};
use crate::runtime::{DEFAULT_MEMORY, LEAST_MEMORY, Observer, Runtime};
use crate::store::home::{OBJECTS, PACKS};
use crate::store::{Batch, Cache, Disk, Home, Lock, Owner, RealDisk, Store};
use crate::text::{quote, size};
use crate::worktree::index::Index;

pub(crate) const HOME: &str = ".dsv";

/// What operations on a repository may use, and whom they report to.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct OpenOptions {
    /// One memory budget in bytes for all threads. The default is 512 MiB, and the least 64 MiB.
    pub memory: Option<u64>,
    /// The most threads to use. The default is one a core.
    pub threads: Option<usize>,
    /// Hears about progress, and can interrupt.
    pub observer: Option<Arc<dyn Observer>>,
    pub(crate) disk: Option<Arc<dyn Disk>>,
}

impl OpenOptions {
    /// Opens the repository that `folder` is in.
    pub fn open(&self, folder: impl AsRef<Path>) -> Result<Repository> {
        let start = folder
            .as_ref()
            .canonicalize()
            .cannot("open", folder.as_ref())?;
        let found = start.ancestors().find(|root| root.join(HOME).is_dir());
        match found.map(|root| self.at(root)).transpose()? {
            Some(repository) if repository.exists()? => Ok(repository),
            _ => {
                let message = format!(
                    "{} is not in a dsv repository",
                    quote(start.as_os_str().as_encoded_bytes())
                );
                Err(Error::new(ErrorKind::NotARepository, message)
                    .with_hint("run `dsv init` to start one here"))
            }
        }
    }

    /// Creates a repository in `folder`, and the folder if need be. One that is there already is
    /// opened as it is.
    pub fn init(&self, folder: impl AsRef<Path>) -> Result<Repository> {
        let disk = self.disk();
        let folder = std::path::absolute(&folder).cannot("open", folder.as_ref())?;
        create_folders(&*disk, &folder.join(HOME))?;
        let repository = self.at(&folder.canonicalize().cannot("open", &folder)?)?;
        let home = repository.home();
        let lock = home.lock(Owner::Writer, repository.runtime())?;
        if repository.exists()? {
            repository.state()?;
        } else {
            // The state file comes last: until it is there, this is no repository yet.
            home.folder(OBJECTS)?;
            home.folder(PACKS)?;
            Index::default().save(home)?;
            home.sync_folder(&repository.root)?;
            State::default().save(home)?;
        }
        drop(lock);
        Ok(repository)
    }

    fn disk(&self) -> Arc<dyn Disk> {
        self.disk.clone().unwrap_or_else(|| Arc::new(RealDisk))
    }

    pub(crate) fn runtime(&self) -> Result<Runtime> {
        let mut runtime = Runtime {
            memory: self.memory.unwrap_or(DEFAULT_MEMORY),
            threads: self.threads,
            ..Runtime::default()
        };
        if runtime.memory < LEAST_MEMORY {
            return Err(Error::invalid(format!(
                "a memory budget of {} is too small",
                size(runtime.memory)
            ))
            .with_hint("allow at least 64MiB"));
        }
        runtime.observer = self.observer.clone().unwrap_or(runtime.observer);
        Ok(runtime)
    }

    fn at(&self, root: &Path) -> Result<Repository> {
        let runtime = self.runtime()?;
        let trees = Cache::new(runtime.share(32));
        let mut store = Store::new(
            Home {
                path: root.join(HOME),
                disk: self.disk(),
            },
            runtime,
        );
        store.far.find = Some(crate::remote::lazy::find);
        Ok(Repository {
            root: root.to_owned(),
            store,
            trees,
        })
    }
}

/// Creates a folder and those above it, durably.
pub(crate) fn create_folders(disk: &dyn Disk, folder: &Path) -> Result<()> {
    let missing: Vec<&Path> = folder
        .ancestors()
        .take_while(|path| !path.is_dir())
        .collect();
    for path in missing.into_iter().rev() {
        // Another process may have made it meanwhile, and `a/..` appears along with `a`.
        disk.create_folder(path)
            .or_else(|cause| if path.is_dir() { Ok(()) } else { Err(cause) })
            .cannot("create", path)?;
        path.parent().map_or(Ok(()), |parent| {
            disk.sync_folder(parent).cannot("sync", parent)
        })?;
    }
    Ok(())
}

/// A working tree and its `.dsv` folder.
///
/// Methods take `&self` and read the current state from disk, so one value can be shared between
/// threads and kept while other processes use the repository.
pub struct Repository {
    pub(crate) root: PathBuf,
    pub(crate) store: Store,
    pub(crate) trees: Cache<Id, Arc<Tree>>,
}

impl Repository {
    /// Opens the repository that `folder` is in, with default options.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::default().open(folder)
    }

    /// Creates a repository in `folder`, with default options.
    pub fn init(folder: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::default().init(folder)
    }

    /// The top of the working tree.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Turns a path that is absolute, or relative to the process's current folder, into one
    /// relative to the top of the working tree. It need not exist.
    pub fn relative(&self, path: impl AsRef<Path>) -> Result<RepoPath> {
        let absolute = std::path::absolute(&path).cannot("resolve", path.as_ref())?;
        // Links may lead into the working tree, but inside it a link is a file like any other.
        let mut outer: Vec<&Path> = absolute.ancestors().collect();
        outer.reverse();
        let inside = outer.into_iter().find_map(|outer| {
            let below = outer
                .canonicalize()
                .ok()?
                .strip_prefix(&self.root)
                .ok()?
                .to_owned();
            Some(below.join(absolute.strip_prefix(outer).ok()?))
        });
        RepoPath::new(inside.unwrap_or(absolute))
    }

    pub(crate) fn home(&self) -> &Home {
        &self.store.home
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.store.runtime
    }

    pub(crate) fn state(&self) -> Result<State> {
        State::load(self.home())
    }

    /// False for what an interrupted `init` left. Stored data without a state file is damage.
    fn exists(&self) -> Result<bool> {
        let home = self.home();
        Ok(home.join(STATE).symlink_metadata().is_ok()
            || !home.list(OBJECTS)?.is_empty()
            || !home.list(PACKS)?.is_empty())
    }

    /// Takes the write lock, and first finishes a checkout that was interrupted.
    pub(crate) fn write(&self) -> Result<Writer<'_>> {
        let mut writer = self.write_as_is()?;
        writer.finish_pending()?;
        Ok(writer)
    }

    /// Takes the write lock for work that leaves `HEAD`, its branch and the working tree alone.
    pub(crate) fn write_as_is(&self) -> Result<Writer<'_>> {
        let lock = self.home().lock(Owner::Writer, self.runtime())?;
        let state = self.state()?;
        self.store.refresh()?;
        Ok(Writer {
            repository: self,
            lock,
            state,
        })
    }
}

/// The right to change refs, the staging index and the working tree, and to add to the store.
pub(crate) struct Writer<'a> {
    pub repository: &'a Repository,
    pub lock: Lock,
    /// Changes take effect, all at once, in [`Self::save`].
    pub state: State,
}

impl<'a> Writer<'a> {
    pub fn batch(&self) -> Result<Batch<'a>> {
        Ok(Batch::new(
            &self.repository.store,
            self.repository.config()?.compression()?,
        ))
    }

    pub fn save(&mut self) -> Result<()> {
        self.archive_log()?;
        self.state.save(self.repository.home())
    }

    /// The file system's time now, for telling whether a later edit would show in a timestamp.
    pub fn clock(&self) -> Result<i64> {
        self.lock
            .file_system_time()
            .cannot("read the time of", &self.repository.home().path)
    }
}
