//! Reading what a commit holds, and remembering which versions get read.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use rustix::fs::OFlags;

use super::trees::{Change, Trees};
use crate::error::{Error, Result};
use crate::object::{Id, Node, RepoPath};
use crate::repository::Repository;
use crate::store::VersionReader;
use crate::store::home::{CACHE, open_regular};
use crate::store::seal::{self, CHECKSUM_LEN, HEADER_LEN, Magic};

const READ_MAGIC: &Magic = b"DSVR";
pub(crate) const READ_LEN: usize = HEADER_LEN + 32 + CHECKSUM_LEN;
/// The log of reads is two files of up to this many entries; the older is dropped in turn.
const READS_PER_FILE: usize = 4096;
pub(crate) const READ_FILES: [&str; 2] = ["reads", "reads.old"];
/// One command logs only its largest versions, so that it cannot flush out all others.
const READS_PER_COMMAND: usize = 64;

impl Repository {
    /// The files, links and empty folders of a commit, in path order. Only those within `only`
    /// are listed, unless it is empty.
    pub fn list(&self, commit: Id, only: &[RepoPath]) -> Result<Vec<(RepoPath, Node)>> {
        let paths = self.paths_matching(commit, only)?;
        Ok(paths
            .into_iter()
            .filter_map(|change| Some((change.path, change.new?)))
            .collect())
    }

    /// Opens the version of a file that a commit holds. A link reads as its target.
    pub fn open_file(&self, commit: Id, path: &RepoPath) -> Result<VersionReader<'_>> {
        let node = self
            .node_at(self.read_commit(commit)?.tree, path)?
            .ok_or_else(|| not_in(commit, path))?;
        if node.is_folder() {
            return Err(Error::invalid(format!("{path} is a folder"))
                .with_hint("`dsv export` writes a whole folder"));
        }
        let version = self
            .open_node(&node)
            .map_err(|error| error.about(format_args!("cannot read {path}")))?;
        self.log_reads([node]);
        Ok(VersionReader::new(version))
    }

    /// Opens a version, which must have the length that its tree states.
    pub(crate) fn open_node(&self, node: &Node) -> Result<crate::store::Version<'_>> {
        let version = self.store.open(node.id)?;
        if crate::store::Source::size(&version) != node.size {
            return Err(Error::damaged(format!(
                "version {:?} has another length than its tree states",
                node.id
            )));
        }
        Ok(version)
    }

    /// The paths of a commit within `only`, each of which must match something.
    pub(crate) fn paths_matching(&self, commit: Id, only: &[RepoPath]) -> Result<Vec<Change>> {
        let tree = self.read_commit(commit)?.tree;
        for path in only {
            self.node_at(tree, path)?
                .ok_or_else(|| not_in(commit, path))?;
        }
        self.paths(tree, only)
    }

    /// Notes reads for the next repack. The log is only a hint, so it is not synced, and failing to
    /// write it, as in a read-only repository, is no error.
    pub(crate) fn log_reads(&self, nodes: impl IntoIterator<Item = Node>) {
        let mut read: Vec<_> = nodes
            .into_iter()
            .filter(|node| !node.is_folder())
            .map(|node| (!node.size, node.id))
            .collect();
        if read.len() > READS_PER_COMMAND {
            read.select_nth_unstable(READS_PER_COMMAND);
            read.truncate(READS_PER_COMMAND);
        }
        let entries: Vec<u8> = read
            .iter()
            .flat_map(|(_, id)| seal::seal(READ_MAGIC, |out| out.extend(id.0)))
            .collect();
        let append = || -> Result<()> {
            let folder = self.home().folder(CACHE)?;
            let [new, old] = READ_FILES.map(|name| folder.join(name));
            let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32;
            let mut file = std::fs::OpenOptions::new()
                .append(true)
                .create(true)
                .custom_flags(flags)
                .open(&new)?;
            file.write_all(&entries)?;
            let len = file.metadata()?.len() as usize;
            if len >= READS_PER_FILE * READ_LEN || !len.is_multiple_of(READ_LEN) {
                std::fs::rename(new, old)?;
            }
            Ok(())
        };
        if !entries.is_empty() {
            let _ = append();
        }
    }

    /// The versions read lately, once for each read. Entries that fail their check are skipped.
    pub(crate) fn logged_reads(&self) -> Vec<Id> {
        let mut bytes = Vec::new();
        for name in READ_FILES {
            if let Ok(Some((file, _))) = open_regular(&self.home().join(CACHE).join(name)) {
                let _ = std::io::copy(
                    &mut std::io::Read::take(file, (2 * READS_PER_FILE * READ_LEN) as u64),
                    &mut bytes,
                );
                bytes.truncate(bytes.len() / READ_LEN * READ_LEN);
            }
        }
        bytes
            .chunks(READ_LEN)
            .filter_map(|entry| Some(Id(seal::unseal(READ_MAGIC, entry).ok()?.try_into().ok()?)))
            .collect()
    }
}

fn not_in(commit: Id, path: &RepoPath) -> Error {
    Error::not_found(format!("{path} is not in commit {commit:?}"))
        .with_hint(format!("`dsv ls {commit:?}` lists its paths"))
}
