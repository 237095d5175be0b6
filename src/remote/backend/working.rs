//! A repository with a working tree, used as a remote.
//!
//! Its own refs are the truth. `.dsv/cache/served` holds a remote that catches up with them at each
//! look, so that readers get only what branches and tags lead to. A push lands in the repository
//! first, where the working tree follows the current branch as in a checkout.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::{Attempt, Backend, Folder, Stamp};
use crate::error::{Error, Result};
use crate::history::refs::RefKind;
use crate::history::state::State;
use crate::history::trees::join;
use crate::remote::link::Link;
use crate::remote::manifest::Manifest;
use crate::remote::source::Source;
use crate::repository::{OpenOptions, Repository};
use crate::runtime::Runtime;
use crate::store::home::CACHE;
use crate::store::{Lock, Owner};

const SERVED: &str = "served";

pub(super) struct Working {
    repository: Repository,
    pub folder: Arc<Folder>,
}

fn has_refs_of(manifest: &Manifest, state: &State) -> bool {
    (&manifest.branches, &manifest.tags) == (&state.branches, &state.tags)
}

impl Working {
    pub fn open(root: &Path, runtime: &Runtime) -> Result<Self> {
        let repository = OpenOptions::like(runtime).open(root)?;
        let folder = Folder::new(&repository.home().join(CACHE).join(SERVED), runtime);
        Ok(Self {
            repository,
            folder: Arc::new(folder),
        })
    }

    fn source(&self) -> Source {
        let address = self.repository.root.display().to_string();
        Source::direct(Link::over(
            self.folder.clone(),
            address,
            self.repository.runtime(),
        ))
    }

    /// Brings the served remote level with the repository, where it stays while the lock is held.
    fn catch_up(&self) -> Attempt<(Lock, Manifest)> {
        self.repository.home().folder(CACHE)?;
        self.folder.prepare()?;
        let lock = self
            .folder
            .home
            .lock(Owner::Repack, self.repository.runtime())?;
        let (state, source) = (self.repository.state()?, self.source());
        let (mut manifest, stamp) = source.link().manifest_to_change()?;
        let head = state.branch().unwrap_or(&manifest.head).to_owned();
        if stamp.is_none() || !has_refs_of(&manifest, &state) || manifest.head != head {
            (manifest.head, manifest.branches, manifest.tags) = (head, state.branches, state.tags);
            let sent = self.repository.send(&source, &manifest, &manifest.tips())?;
            manifest.packs.extend(sent.map(|sent| sent.pack));
            self.folder.swap(stamp.as_ref(), &manifest.encode()?)?;
        }
        Ok((lock, manifest))
    }
}

impl Backend for Working {
    fn manifest(&self) -> Attempt<Option<(Vec<u8>, Stamp)>> {
        let _level = self.catch_up()?;
        self.folder.manifest()
    }

    fn prepare(&self) -> Attempt<()> {
        self.catch_up().map(drop)
    }

    fn swap(&self, expected: Option<&Stamp>, manifest: &[u8]) -> Attempt<bool> {
        let (_lock, old) = self.catch_up()?;
        if self.folder.manifest()?.map(|(_, stamp)| stamp).as_ref() != expected {
            return Ok(false);
        }
        let (new, repository) = (Manifest::decode(manifest)?, &self.repository);
        let _keeping = repository
            .home()
            .lock(Owner::Repack, repository.runtime())?;
        let source = Arc::new(self.source());
        source.adopt(new.clone())?;
        repository.receive(&source, crate::remote::fetch::Depth::New)?;
        let mut importer = repository.importer()?;
        if !has_refs_of(&old, &importer.state) {
            return Ok(false);
        }
        if old.branches.contains_key(&old.head) && !new.branches.contains_key(&old.head) {
            return Err(Error::conflict(format!("`{}` is checked out there", old.head)).into());
        }
        for (kind, old, new) in [
            (RefKind::Branch, &old.branches, &new.branches),
            (RefKind::Tag, &old.tags, &new.tags),
        ] {
            for (name, _, id) in join(old, new) {
                importer.state.set_ref(kind, name, id.copied(), "pushed to");
            }
        }
        importer.finish("pushed to").map_err(|error| {
            error
                .about("the branch is checked out there")
                .with_hint("push to another branch, or have the changes there committed")
        })?;
        self.folder.swap(expected, manifest)
    }

    fn read(&self, part: &str, range: Range<u64>) -> Attempt<Option<Vec<u8>>> {
        self.folder.read(part, range)
    }

    fn len(&self, part: &str) -> Attempt<Option<u64>> {
        self.folder.len(part)
    }

    fn write(&self, part: &str, bytes: bytes::Bytes) -> Attempt<()> {
        self.folder.write(part, bytes)
    }

    fn sweep(&self, epoch: u64) -> Attempt<()> {
        self.folder.sweep(epoch)
    }
}

impl OpenOptions {
    /// Options that give another repository the same limits and observer.
    pub(in crate::remote) fn like(runtime: &Runtime) -> Self {
        Self {
            memory: Some(runtime.memory),
            threads: runtime.threads,
            observer: Some(runtime.observer.clone()),
            ..Self::default()
        }
    }
}
