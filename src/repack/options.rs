//! What a repack is asked for, and what it reports.

use std::path::PathBuf;

use super::Totals;
use crate::codec;
use crate::delta::Matcher;
use crate::error::{Error, Result};
use crate::plan::{self, CostGraph, Goal};

/// The compressor under every stored form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// The default.
    Zstd,
    /// Larger and slower to read.
    Deflate,
    /// No compression; deltas still apply.
    None,
}

impl From<Compression> for codec::Compression {
    fn from(compression: Compression) -> Self {
        match compression {
            Compression::Zstd => Self::Zstd,
            Compression::Deflate => Self::Deflate,
            Compression::None => Self::None,
        }
    }
}

/// What finds the copies in a delta. Every build reads the deltas of both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeltaEngine {
    /// dsv's own matcher.
    #[default]
    Native,
    /// Needs the cargo feature `xdelta3`.
    Xdelta3,
}

/// How to repack. The default is the least recreation within 1.1 times the least storage.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepackOptions {
    /// What the plan must meet and minimise. Storage is the store's real bytes.
    pub goal: Goal,
    /// The algorithm and its settings.
    pub planner: plan::Options,
    /// Measure all pairs of versions up to this many edits apart. By default: near ones, and a
    /// few far ones as shortcuts.
    pub hops: Option<u32>,
    /// Measure each version against this many neighbours by name and size. By default: a few,
    /// where history gives no good base. 0 also turns off the search for look-alikes.
    pub window: Option<usize>,
    /// A file of lines `REV WEIGHT` or `REV:PATH WEIGHT` that replaces the default weights.
    pub weights: Option<PathBuf>,
    /// The matcher.
    pub delta: DeltaEngine,
    /// The compressor. By default, the setting `core.compress`.
    pub compression: Option<Compression>,
    /// Add this many percent of parity, with which `fsck` undoes damage. It counts as storage.
    /// By default as much as the last repack added; 0 removes it.
    pub parity: Option<u8>,
    /// Measure and encode everything again, whatever an earlier repack left.
    pub full: bool,
    /// Plan and report, but leave the store alone.
    pub dry_run: bool,
    /// Fill in [`RepackOutcome::frontier`].
    pub frontier: bool,
    /// Fill in [`RepackOutcome::graph`].
    pub keep_graph: bool,
    /// Count recreation as the bytes and requests that fetching a version takes.
    pub(crate) transfer_costs: bool,
}

impl RepackOptions {
    pub(super) fn matcher(&self) -> Result<Matcher> {
        match self.delta {
            DeltaEngine::Native => Ok(Matcher::Native),
            DeltaEngine::Xdelta3 if Matcher::Xdelta3.available() => Ok(Matcher::Xdelta3),
            DeltaEngine::Xdelta3 => Err(Error::unsupported("this dsv was built without the xdelta3 feature")
                .with_hint("install libclang (Debian: libclang-dev), then run `cargo install --path . --features xdelta3`")),
        }
    }
}

/// What a repack did, or in a dry run would do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepackOutcome {
    /// The store as it was.
    pub before: Totals,
    /// The store as written, without anything that was committed meanwhile.
    pub after: Totals,
    /// How many stored forms were encoded anew; the others were copied.
    pub rewritten: u64,
    /// Estimated plans from the least storage to the least recreation.
    pub frontier: Vec<Totals>,
    /// The cost graph that was planned on, with estimated costs on edges that no plan picked.
    pub graph: Option<CostGraph>,
}
