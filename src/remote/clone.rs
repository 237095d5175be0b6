//! Clone. One that was cut off keeps its downloads, and the same command carries it on.

use std::path::Path;

use super::address::Address;
use super::settings::ORIGIN;
use super::{FetchOptions, Transfer};
use crate::error::{Error, Result};
use crate::history::state::{Head, Landing};
use crate::repository::{HOME, OpenOptions, Repository};

/// Set from the start of a clone to its end.
const UNFINISHED: &str = "clone.unfinished";

/// How to clone.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CloneOptions {
    /// Take commits and trees only, and write no file. Contents are fetched when they are read.
    pub lazy: bool,
    /// The branch or tag to start on. The default is the remote's first branch.
    pub branch: Option<String>,
}

impl OpenOptions {
    /// Makes a repository in `folder`, which must be new or empty, from the remote at `url`.
    pub fn clone_remote(
        &self,
        url: &str,
        folder: impl AsRef<Path>,
        options: &CloneOptions,
    ) -> Result<(Repository, Transfer)> {
        let (url, folder) = (
            Address::parse(url, Path::new("."))?.to_string(),
            folder.as_ref(),
        );
        let is_new = folder.symlink_metadata().is_err();
        let is_fresh = is_new
            || folder
                .read_dir()
                .is_ok_and(|mut names| names.next().is_none());
        if !is_fresh && !self.is_unfinished(folder, &url) {
            return Err(Error::conflict(format!(
                "{} exists and is not an empty folder",
                folder.display()
            ))
            .with_hint("name another folder to clone into"));
        }
        let repository = self.init(folder)?;
        if is_fresh {
            repository.set_config(UNFINISHED, Some("true"))?;
            repository.add_remote(ORIGIN, &url)?;
        }
        if options.lazy {
            repository.set_lazy(ORIGIN, true)?;
        }
        let remote = repository.remote(Some(ORIGIN))?;
        let source = remote.source(&repository.store)?;
        let fetched = repository.fetch_from(&remote, &source, &FetchOptions::default());
        if fetched.is_err() && is_fresh && !source.shelf.has_downloads() {
            let home = repository.home();
            home.discard(&home.path);
            if is_new {
                let _ = home.disk.remove_folder(folder);
            }
        }
        let (transfer, manifest) = fetched?;
        let name = options.branch.as_ref().unwrap_or(&manifest.head);
        let (head, commit) = match (manifest.branches.get(name), manifest.tags.get(name)) {
            (Some(&commit), _) => (Head::Branch(name.clone()), Some(commit)),
            (None, Some(&commit)) => (Head::Detached(commit), Some(commit)),
            _ if options.branch.is_some() => {
                return Err(
                    Error::not_found(format!("{url} has no branch or tag `{name}`")).with_hint(
                        "run the command again with another name; nothing is downloaded twice",
                    ),
                );
            }
            _ if name.is_empty() => (Head::default(), None),
            _ => (Head::Branch(name.clone()), None),
        };
        if manifest.tips().is_empty() {
            repository
                .runtime()
                .observer
                .notice("the remote has no commits yet");
        }
        let landing = Landing {
            head,
            commit,
            merge: None,
            reason: format!("clone {url}"),
        };
        let (tree, mut writer) = (repository.tree_of(commit)?, repository.write()?);
        match remote.lazy {
            true => writer.land_without_files(tree, landing)?,
            false => writer.switch(tree, landing)?,
        }
        drop(writer);
        repository.set_config(UNFINISHED, None)?;
        Ok((repository, transfer))
    }

    fn is_unfinished(&self, folder: &Path, url: &str) -> bool {
        let is_unfinished = |repository: Repository| {
            let is_untouched = repository.state()?.head_commit().is_none();
            let is_marked = repository.config()?.get(UNFINISHED).is_some();
            Ok(is_untouched && is_marked && repository.remote(Some(ORIGIN))?.url == url)
        };
        folder.join(HOME).is_dir() && self.open(folder).and_then(is_unfinished).unwrap_or(false)
    }
}
