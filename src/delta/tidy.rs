//! Turns copies into a delta, first moving their edges to where the codec stores them best.
//!
//! Copies run on for as long as bytes happen to agree, into the next cell or row. Cutting them at
//! cells and rows instead gives offsets and literals that are regular, and so compress.

use super::path::LONG_COPY;
use super::scan::{common_prefix, common_suffix};
use super::{Delta, Op};
use crate::codec::{self, Compression, Effort, Settings};

/// Fewer new rows gain nothing from being stored as a table.
const MIN_NEW_ROWS: usize = 32;

/// `len` bytes at `start` of the target, that equal those at `from` of the base.
#[derive(Clone, Copy)]
pub(super) struct Match {
    pub start: usize,
    pub from: usize,
    pub len: usize,
}

impl Match {
    #[inline]
    pub fn end(&self) -> usize {
        self.start + self.len
    }

    /// The same pairing of target and base, from `start` on.
    fn starting_at(&self, start: usize) -> Self {
        Self {
            start,
            from: self.from + start - self.start,
            len: self.end() - start,
        }
    }
}

/// The delta of `copies`, which are in order and do not overlap in the target.
pub(super) fn delta(base: &[u8], target: &[u8], mut copies: Vec<Match>, thorough: bool) -> Delta {
    for index in 1..copies.len() {
        if let [before, after] = &mut copies[index - 1..=index] {
            if before.end() == after.start {
                meet_at_line_break(base, target, before, after);
            } else {
                make_insertion(before, after, 3, |end| {
                    b"\n,\t;|"
                        .iter()
                        .position(|&byte| byte == target[end - 1])
                        .or(Some(usize::MAX))
                });
            }
        }
    }
    let pieced = assemble(target, &copies);
    let Some(whole) = thorough
        .then(|| with_whole_rows(base, target, &copies))
        .flatten()
    else {
        return pieced;
    };
    let settings = Settings {
        compression: Compression::Zstd,
        effort: Effort::Balanced,
        shaped: true,
    };
    let size = |delta: &Delta| codec::encode_delta(delta, 0, settings).len();
    std::cmp::min_by_key(pieced, assemble(target, &whole), size)
}

fn assemble(target: &[u8], copies: &[Match]) -> Delta {
    let literals =
        Vec::with_capacity(target.len() - copies.iter().map(|copy| copy.len).sum::<usize>());
    let (mut delta, mut done) = (
        Delta {
            ops: Vec::with_capacity(copies.len() + 1),
            literals,
        },
        0,
    );
    for copy in copies {
        delta.literals.extend_from_slice(&target[done..copy.start]);
        delta.ops.push(Op {
            literal: (copy.start - done) as u32,
            copy: copy.len as u32,
            offset: copy.from as u64,
        });
        done = copy.end();
    }
    if done < target.len() {
        delta.literals.extend_from_slice(&target[done..]);
        delta.ops.push(Op {
            literal: (target.len() - done) as u32,
            copy: 0,
            offset: 0,
        });
    }
    delta
}

/// Where two copies could meet at a line break they do, so that moved rows tile the base.
fn meet_at_line_break(base: &[u8], target: &[u8], before: &mut Match, after: &mut Match) {
    let slack = common_suffix(&target[before.start + 1..after.start], &base[..after.from]);
    let given = target[after.start - slack - 1..after.start]
        .iter()
        .rev()
        .position(|&byte| byte == b'\n')
        .unwrap_or(0);
    before.len -= given;
    *after = after.starting_at(after.start - given);
}

/// Where two copies share up to `max_overlap` bytes of the base, gives those back to the literals
/// between them, so that the second needs no offset. The first then ends where `rank` is lowest.
fn make_insertion(
    before: &mut Match,
    after: &mut Match,
    max_overlap: usize,
    rank: impl Fn(usize) -> Option<usize>,
) -> Option<()> {
    let overlap = (before.from + before.len).checked_sub(after.from)?;
    if overlap > max_overlap || overlap >= before.len.min(after.len) {
        return None;
    }
    let (_, given) = (0..=overlap)
        .filter_map(|given| Some((rank(before.end() - given)?, given)))
        .min()?;
    before.len -= given;
    *after = after.starting_at(after.start + overlap - given);
    Some(())
}

/// The copies with new rows as literals instead of pieced together, if there are many.
fn with_whole_rows(base: &[u8], target: &[u8], copies: &[Match]) -> Option<Vec<Match>> {
    let mut whole: Vec<Match> = Vec::with_capacity(copies.len());
    // `whole[..settled]` ends in a long copy, and only short ones follow.
    let (mut settled, mut rows) = (0, 0);
    for &copy in copies {
        if copy.len < LONG_COPY {
            whole.push(copy);
            continue;
        }
        rows += drop_pieces(&mut whole, settled, target, copy.start);
        match whole[..settled]
            .last()
            .and_then(|&before| inserted_rows(base, target, before, copy))
        {
            Some(pair) => {
                whole.splice(settled - 1.., pair);
                rows += 1;
            }
            None => whole.push(copy),
        }
        settled = whole.len();
    }
    rows += drop_pieces(&mut whole, settled, target, target.len());
    (rows >= MIN_NEW_ROWS).then_some(whole)
}

/// Drops the copies after `settled` if the stretch up to `end` is many lines that they hardly
/// cover, and returns the number of those lines.
fn drop_pieces(copies: &mut Vec<Match>, settled: usize, target: &[u8], end: usize) -> usize {
    let stretch = &target[copies[..settled].last().map_or(0, Match::end)..end];
    let covered: usize = copies[settled..].iter().map(|copy| copy.len).sum();
    if covered == 0 || covered * 3 > stretch.len() * 2 {
        return 0;
    }
    let lines = memchr::memchr_iter(b'\n', stretch).count();
    if lines < MIN_NEW_ROWS {
        return 0;
    }
    copies.truncate(settled);
    lines
}

/// The two copies cut at line breaks, if the target only inserts whole lines between them.
fn inserted_rows(
    base: &[u8],
    target: &[u8],
    mut before: Match,
    after: Match,
) -> Option<[Match; 2]> {
    before.len += common_prefix(
        &target[before.end()..after.start],
        &base[before.from + before.len..],
    );
    let mut after = after.starting_at(
        after.start - common_suffix(&target[before.end()..after.start], &base[..after.from]),
    );
    make_insertion(&mut before, &mut after, LONG_COPY, |end| {
        (target[end - 1] == b'\n').then_some(0)
    })?;
    Some([before, after])
}
