//! Version control for datasets, with storage planned under a budget.

#![warn(missing_docs)]

mod codec;
mod config;
mod content;
mod delta;
mod error;
mod fsck;
mod history;
mod import;
mod object;
pub mod plan;
mod repack;
mod repository;
mod runtime;
mod store;
pub mod text;
mod worktree;

pub use config::Config;
pub use content::{CellChange, ChangedRow, ContentDiff, TableDiff, TableRow, TextDiff};
pub use error::{Error, ErrorKind, Result};
pub use fsck::{Affected, FsckOptions, FsckReport, Problem};
pub use history::diff::{Comparison, DiffOptions, FileChange, FileDiff};
pub use history::merge::{Conflict, MergeOptions, MergeOutcome};
pub use history::reflog::ReflogEntry;
pub use history::refs::{Ref, RefKind};
pub use history::trees::Change;
pub use import::copies::{CopiesImport, CopiesOptions, CopyOrder, ImportedCopy};
pub use import::git::{GitImport, GitImportOptions, MissingLfs};
pub use object::{Commit, Id, Mode, Node, RepoPath};
pub use repack::prune::{Prunable, PruneOptions};
pub use repack::stats::{Share, Stats, VersionStats};
pub use repack::{Compression, DeltaEngine, RepackOptions, RepackOutcome, Totals};
pub use repository::{OpenOptions, Repository};
pub use runtime::{Observer, Unit};
pub use store::VersionReader;
pub use worktree::add::AddOptions;
pub use worktree::checkout::{CheckoutOptions, ResetMode};
pub use worktree::commit::CommitOptions;
pub use worktree::restore::{RemoveOptions, Side};
pub use worktree::status::Status;
