//! History: refs and their log, revision syntax, walks over commits and trees, and merging.

pub(crate) mod diff;
mod follow;
pub(crate) mod importer;
pub(crate) mod log;
pub(crate) mod merge;
pub(crate) mod read;
pub(crate) mod reflog;
pub(crate) mod refs;
mod rename;
mod revision;
pub(crate) mod state;
pub(crate) mod trees;
