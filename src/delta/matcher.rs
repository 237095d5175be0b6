//! A base and its indexes, which are built only when following the base in step stops working.
//!
//! A delta depends on the base, the target and the options, never on which indexes happen to exist.

use super::index::{Grams, Lines};
use super::walk::{Reach, Walk};
use super::{Delta, DiffOptions, Matcher, tidy};
use std::sync::OnceLock;

/// A base, ready to be matched against any number of targets, from any number of threads.
pub struct BaseIndex<'a> {
    pub(super) base: &'a [u8],
    max_index_bytes: usize,
    sparse: OnceLock<Grams<24, 1>>,
    dense: OnceLock<Grams<12, 4>>,
    lines: OnceLock<Lines>,
}

/// Up to this size, a base repays the denser indexes as soon as they might help.
pub(super) const SMALL_BASE: usize = 32 << 20;

impl<'a> BaseIndex<'a> {
    /// Takes no time. The indexes together stay within `max_index_bytes`.
    pub fn new(base: &'a [u8], max_index_bytes: usize) -> Self {
        Self {
            base,
            max_index_bytes,
            sparse: OnceLock::new(),
            dense: OnceLock::new(),
            lines: OnceLock::new(),
        }
    }

    /// The delta that makes `target`, or `None` once it cannot matter.
    ///
    /// A matcher that this build lacks is replaced by the native one.
    pub fn diff(&self, target: &[u8], options: &DiffOptions) -> Option<Delta> {
        u32::try_from(target.len()).ok()?;
        match options.matcher {
            #[cfg(feature = "xdelta3")]
            Matcher::Xdelta3 => {
                super::xdelta::diff(self.base, target, options.expected).filter(|delta| {
                    crate::codec::estimate_delta(delta) / 2 <= options.give_up_at as u64
                })
            }
            #[cfg(not(feature = "xdelta3"))]
            Matcher::Xdelta3 => self.diff_natively(target, options),
            Matcher::Native => self.diff_natively(target, options),
        }
    }

    fn diff_natively(&self, target: &[u8], options: &DiffOptions) -> Option<Delta> {
        // An index costs time in proportion to the base, so it must have as much to gain.
        let patience = (self.base.len() >> if options.thorough { 14 } else { 12 }).min(16 << 10);
        let walk = |reach, patience| {
            Walk::new(self, target, options, reach).run(options.give_up_at, patience)
        };
        let copies = walk(Reach::Near, patience).or_else(|| walk(Reach::Anywhere, usize::MAX))?;
        Some(tidy::delta(self.base, target, copies, options.thorough))
    }

    pub(super) fn sparse(&self) -> &Grams<24, 1> {
        // Beyond two million samples, cache misses make the table slow to build.
        self.sparse.get_or_init(|| {
            Grams::new(
                self.base,
                16.max((self.base.len() >> 21).min(256)),
                self.max_index_bytes / 4,
            )
        })
    }

    pub(super) fn dense(&self) -> Option<&Grams<12, 4>> {
        let fits = self.base.len() <= SMALL_BASE;
        fits.then(|| {
            self.dense
                .get_or_init(|| Grams::new(self.base, 7, self.max_index_bytes / 4))
        })
    }

    pub(super) fn lines(&self) -> &Lines {
        let share = if self.base.len() <= SMALL_BASE { 2 } else { 3 };
        self.lines
            .get_or_init(|| Lines::new(self.base, self.max_index_bytes / 4 * share))
    }
}
