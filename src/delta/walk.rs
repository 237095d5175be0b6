//! One pass over a target that searches the base for copies, and offers them to [`Paths`].
//!
//! After a mismatch it looks, in order of cost: where recent copies would continue, just around
//! there, in a window that widens the longer it is lost, and in the indexes of the base.

use super::DiffOptions;
use super::index::Lines;
use super::matcher::{BaseIndex, SMALL_BASE};
use super::path::{LONG_COPY, MIN_COPY, Paths, SURE_COPY};
use super::scan::look_alikes;
use super::tidy::Match;
use crate::codec::Cursor;

/// From this score on, rows are taken to have been reordered.
const REORDERED: usize = 4;
/// This many bytes without a long copy are taken to be new.
const NEW_DATA: usize = 64 << 10;

/// From this score on, the target is taken to follow the base closely.
const STEADY: usize = 2048;
const CELL: usize = 32;

/// How hard a walk looks.
struct Care {
    /// How many of the cursors are tried.
    cursors: usize,
    /// An offer that reaches this far ends the search at a position.
    enough: usize,
    /// The longest run of literals after which the base nearby is still searched, and how far ahead.
    near_run: usize,
    near_ahead: usize,
    /// Between bursts, this fraction of the run so far is skipped, up to the limit.
    skip_divisor: usize,
    max_skip: usize,
    /// The bytes without a long copy after which moved lines are suspected.
    lost_lines: usize,
}

const QUICK: Care = Care {
    cursors: 2,
    enough: LONG_COPY / 2,
    near_run: 32,
    near_ahead: 56,
    skip_divisor: 4,
    max_skip: 32 << 10,
    lost_lines: 1024,
};
const THOROUGH: Care = Care {
    cursors: 4,
    enough: 2 * LONG_COPY,
    near_run: 64,
    near_ahead: 120,
    skip_divisor: 16,
    max_skip: 2 << 10,
    lost_lines: 128,
};

/// Whether a walk may use the indexes of the base.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Near,
    Anywhere,
}

pub(super) struct Walk<'a> {
    index: &'a BaseIndex<'a>,
    base: &'a [u8],
    target: &'a [u8],
    thorough: bool,
    reach: Reach,
    paths: Paths<'a>,
    /// The end of the anchor that `next_wide` was set for.
    wide_anchor: usize,
    /// Where the base goes on after the rows that the target inserts at that anchor, if it does.
    resume: Option<Cursor>,
    /// Where in the target each kind of search is next due.
    next_wide: usize,
    next_gram: usize,
    next_line: usize,
    /// Rises with each line that the base has exactly once, and falls with the others.
    line_score: usize,
    dense_wanted: usize,
}

impl<'a> Walk<'a> {
    pub fn new(
        index: &'a BaseIndex<'a>,
        target: &'a [u8],
        options: &DiffOptions,
        reach: Reach,
    ) -> Self {
        let (base, thorough) = (index.base, options.thorough);
        let head = &target[..target.len().min(4 * Lines::MAX_LEN)];
        let has_lines = reach == Reach::Anywhere && head.contains(&b'\n') && !head.contains(&0);
        let paths = Paths::new(
            base,
            target,
            options.expected.min(base.len() as u64),
            thorough,
        );
        let next_line = if has_lines { 0 } else { usize::MAX };
        Self {
            index,
            base,
            target,
            thorough,
            reach,
            paths,
            wide_anchor: 0,
            resume: None,
            next_wide: 0,
            next_gram: 0,
            next_line,
            line_score: 0,
            dense_wanted: 0,
        }
    }

    /// Walks the target, unless the delta would take more than about `budget` bytes, or more than
    /// `patience` bytes that a wider reach might save.
    pub fn run(mut self, budget: usize, patience: usize) -> Option<Vec<Match>> {
        let (mut at, mut burst_end) = (0, 0);
        while at + MIN_COPY <= self.target.len() {
            let is_moved_row = self.line_score >= REORDERED && self.search_line(at);
            if !is_moved_row {
                self.search(at);
            }
            at += 1;
            if self.paths.reach >= at {
                if is_moved_row {
                    at = self.paths.reach;
                } else if self.paths.is_covered(at) {
                    self.search_covered(at);
                    at = self.paths.next_end().max(at);
                }
                self.paths.move_to(at);
            } else if at >= burst_end && at - self.paths.best.end() > 128 {
                (at, burst_end) = self.next_burst(at);
            }
            if self.paths.least_size(at) > budget || self.paths.doubt(at) > patience {
                return None;
            }
        }
        Some(self.paths.finish())
    }

    /// In new data and inserted rows, chance matches only chop up what compresses better whole.
    fn is_keen(&self, at: usize) -> bool {
        self.thorough && self.resume.is_none() && at < self.paths.anchor.end() + NEW_DATA
    }

    fn care(&self, at: usize) -> &'static Care {
        if self.is_keen(at) { &THOROUGH } else { &QUICK }
    }

    /// In a long stretch without matches the walk searches only in bursts, and this is the next.
    /// It is long enough to meet a sample of the index, and copies extend back over what it skips.
    fn next_burst(&self, at: usize) -> (usize, usize) {
        let care = if self.thorough { &THOROUGH } else { &QUICK };
        let skipped = ((at - self.paths.best.end()) / care.skip_divisor).min(care.max_skip);
        let start = self.target.len().min(at + skipped);
        match self.reach {
            Reach::Near => (start, start + 32),
            Reach::Anywhere => (start, start + 2 * self.index.sparse().step),
        }
    }

    fn has_long_offer(&self, at: usize) -> bool {
        self.paths.reach >= at + LONG_COPY
    }

    /// Offers the copies that include the target's byte `at`.
    fn search(&mut self, at: usize) {
        let (cursors, anchor) = (self.paths.best.cursors.0, self.paths.anchor.cursors.0[0]);
        let (run, lost) = (at - cursors[0].target as usize, at - anchor.target as usize);
        if self.wide_anchor != anchor.target as usize {
            self.wide_anchor = anchor.target as usize;
            self.next_wide = self.wide_anchor + 8;
            self.resume = self.thorough.then(|| self.inserted_rows(anchor)).flatten();
        }
        if let Some(resume) = self.resume.take_if(|resume| resume.target <= at as u64) {
            self.paths.offer(at, resume.in_step(at as u64) as usize);
        }
        let care = self.care(at);
        for cursor in &cursors[..care.cursors] {
            self.paths.offer(at, cursor.in_step(at as u64) as usize);
            self.paths.offer(at, cursor.base as usize);
        }
        if self.paths.reach >= at + care.enough {
            return;
        }
        if run < care.near_run {
            // Right after a copy, look past a whole deleted row.
            let ahead = if run == 0 {
                THOROUGH.near_ahead
            } else {
                care.near_ahead
            };
            self.search_near(at, cursors[0].base as usize, 8, ahead);
            if run >= 32 {
                self.search_near(at, cursors[0].in_step(at as u64) as usize, 16, 16);
            }
            // After a detour to another place, the base usually goes on where it was left.
            let detour = at - cursors[1].target as usize;
            if detour < 128 && cursors[0].target > 0 {
                self.search_near(at, cursors[1].base as usize, 0, detour + 48);
            }
            if anchor.target != cursors[0].target && lost < 256 {
                self.search_near(at, anchor.in_step(at as u64) as usize, 16, 16);
            }
        }
        if at >= self.next_wide && !self.has_long_offer(at) {
            self.search_wide(at, anchor.base as usize, lost);
        }
        if self.reach == Reach::Anywhere && !self.has_long_offer(at) {
            self.search_line(at);
            self.search_grams(at);
        }
    }

    /// Where the base goes on, if the target only puts a few rows in at the line that `anchor` ends in.
    fn inserted_rows(&self, anchor: Cursor) -> Option<Cursor> {
        let (before, after) = self.target.split_at(anchor.target as usize);
        let into_line = before
            .iter()
            .rev()
            .take(LONG_COPY)
            .position(|&byte| byte == b'\n')?;
        let base = anchor.base.checked_sub(into_line as u64)?;
        let next = self.base.get(base as usize..)?.first_chunk::<LONG_COPY>()?;
        memchr::memchr_iter(b'\n', &after[..after.len().min(Lines::MAX_LEN)])
            .find(|&end| after[end + 1..].starts_with(next))
            .map(|end| Cursor {
                base,
                target: anchor.target + end as u64 + 1,
            })
    }

    /// The index holds only some offsets of the base, so a short copy must not skip the lookups.
    fn search_covered(&mut self, at: usize) {
        if self.reach == Reach::Anywhere && !self.has_long_offer(at) {
            for next in at..self.paths.reach.min(at + self.index.sparse().step) {
                self.search_grams(next);
            }
        }
    }

    fn search_near(&mut self, at: usize, around: usize, behind: usize, ahead: usize) {
        let range =
            around.saturating_sub(behind)..around.saturating_add(ahead).min(self.base.len());
        let mut tries = 0;
        look_alikes::<1>(self.base, range, &self.target[at..], |from| {
            self.paths.offer(at, from);
            tries += 1;
            tries < 16 && self.paths.reach < at + SURE_COPY
        });
    }

    /// Scans around the anchor. The scans thin out as they widen, so their cost stays in proportion.
    fn search_wide(&mut self, at: usize, around: usize, lost: usize) {
        self.next_wide = at + 8 + lost / 2;
        let widest = if self.reach == Reach::Near {
            256 << 10
        } else {
            16 << 10
        };
        // A quick match of a short target has too little to gain from a scan far longer than it is.
        let widest = if self.thorough {
            widest
        } else {
            widest.min(512 + self.target.len() / 8)
        };
        // Until the first long copy, the place in the base is only a guess.
        let width = if self.wide_anchor == 0 {
            2048 + 2048 * lost.min(widest)
        } else {
            256 + 32 * lost.min(widest)
        }
        .min(widest);
        let ahead = around..(around + lost.min(widest) + width).min(self.base.len());
        for range in [ahead, around.saturating_sub(width)..around] {
            let mut tries = 0;
            look_alikes::<5>(self.base, range, &self.target[at..], |from| {
                if self.base[from..from + 16] == self.target[at..at + 16] {
                    self.paths.offer(at, from);
                    tries += 15;
                }
                tries += 1;
                tries < 1024 && self.paths.reach < at + 4 * SURE_COPY
            });
            if self.paths.reach >= at + SURE_COPY {
                return;
            }
        }
    }

    fn search_grams(&mut self, at: usize) {
        // Where only cells change, row after row, the base goes on within a cell's length.
        let is_in_cell = self.paths.steady >= STEADY && at < self.paths.best.end() + CELL;
        if at < self.next_gram || is_in_cell {
            return;
        }
        self.next_gram = at + 1;
        let (index, rest) = (self.index, &self.target[at..]);
        index.sparse().find(rest, |from| self.paths.offer(at, from));
        // Short strings of the base are worth a jump only where nothing better is at hand.
        if self.is_keen(at) && self.paths.reach < at + 32 && !self.paths.has_near_offer(at + 16) {
            // That index is the dearest, so it must first have been wanted in many places.
            self.dense_wanted += 1;
            if self.dense_wanted > self.base.len() >> 12
                && let Some(dense) = index.dense()
            {
                dense.find(rest, |from| self.paths.offer(at, from));
            }
        }
    }

    /// Looks up the line that holds `at`, and says whether it was offered as one of many moved rows.
    fn search_line(&mut self, at: usize) -> bool {
        if at < self.next_line {
            return false;
        }
        // The index of lines is dear, so wait for a sign that rows have moved.
        let lost = at - self.paths.anchor.end();
        let is_due = self.line_score > 0
            || self.paths.jumps >= 8
            || self.base.len() <= SMALL_BASE && lost > self.care(at).lost_lines;
        if !is_due {
            return false;
        }
        let floor = at.saturating_sub(Lines::MAX_LEN);
        let start = memchr::memrchr(b'\n', &self.target[floor..at])
            .map_or(floor, |before| floor + before + 1);
        let end =
            memchr::memchr(b'\n', &self.target[at..]).map_or(self.target.len(), |len| at + len);
        self.next_line = end + 1;
        let line = &self.target[start..self.target.len().min(end + 1)];
        let found = (end - start < Lines::MAX_LEN)
            .then(|| self.index.lines().find(&self.target[start..end]))
            .flatten();
        let found = found.filter(|&(from, _)| self.base[from..].starts_with(line));
        // A line that is merely in step says nothing of a reordering.
        let in_step = self.paths.best.cursors.0[0].in_step(start as u64);
        let has_moved = found.is_some_and(|(from, unique)| {
            unique && (from as u64).abs_diff(in_step) > line.len() as u64
        });
        self.line_score = if has_moved {
            (self.line_score + 1).min(4 * REORDERED)
        } else {
            self.line_score.saturating_sub(2)
        };
        match found {
            Some((from, true)) if self.line_score >= REORDERED => {
                self.paths.offer_moved_row(at, from + (at - start));
                return true;
            }
            Some((from, _)) => self.paths.offer(at, from + (at - start)),
            None => {}
        }
        false
    }
}
