//! Folding a chain of deltas, so that each byte of the output is written once.
//!
//! Links are fed from the top down, each only where the links above need it. A link becomes a
//! list of pieces, and lists of like length are composed as in a merge sort: `n` ops over `k`
//! links cost `n log k`, and nothing recurses.

use std::ops::Range;

use super::Delta;
use crate::codec::Malformed;

/// Needed ranges this close together are treated as one.
const GAP: u64 = 256;

/// Says where `len` bytes at offset `at` come from: the base, or the gathered literals.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub at: u64,
    pub from: u64,
    pub len: u32,
    literal: bool,
}

impl Piece {
    fn end(&self) -> u64 {
        self.at + u64::from(self.len)
    }

    /// The bytes of its source that the piece takes.
    pub fn source(&self) -> Range<u64> {
        self.from..self.from + u64::from(self.len)
    }

    /// Keeps the first `len` bytes and returns the rest, if there is any.
    pub fn split_off(&mut self, len: u64) -> Option<Self> {
        let rest = u64::from(self.len)
            .checked_sub(len)
            .filter(|&rest| rest > 0)? as u32;
        self.len -= rest;
        Some(Self {
            at: self.at + len,
            from: self.from + len,
            len: rest,
            ..*self
        })
    }
}

/// Fills one stretch of a version, at most a few megabytes long.
pub struct Fold<'a> {
    out: &'a mut [u8],
    /// Each list maps offsets in one version to offsets in the version that the next list maps.
    /// The first one's offsets are those of `out`.
    stack: Vec<Vec<Piece>>,
    /// The pieces of the link being fed.
    link: Vec<Piece>,
    literals: Vec<u8>,
    wanted: Vec<Range<u64>>,
}

impl<'a> Fold<'a> {
    /// `out` is to hold the bytes from offset `start` of the top version.
    pub fn new(start: u64, out: &'a mut [u8]) -> Self {
        let all = Piece {
            at: 0,
            from: start,
            len: out.len() as u32,
            literal: false,
        };
        let stack = vec![if out.is_empty() {
            Vec::new()
        } else {
            vec![all]
        }];
        let wanted = sources(&stack[0], 0);
        Self {
            out,
            stack,
            link: Vec::new(),
            literals: Vec::new(),
            wanted,
        }
    }

    /// The parts of the next link's version that are needed, sorted and apart.
    pub fn wanted(&self) -> &[Range<u64>] {
        &self.wanted
    }

    /// Feeds the segment of the current link that starts at `start`. Segments come in order.
    pub fn feed(&mut self, start: u64, delta: &Delta) {
        let mut wanted = &self.wanted[self.wanted.partition_point(|range| range.end <= start)..];
        let (mut at, mut literal_at) = (start, 0);
        for op in &delta.ops {
            for (len, from, literal) in
                [(op.literal, literal_at, true), (op.copy, op.offset, false)]
            {
                let end = at + u64::from(len);
                while let [range, rest @ ..] = wanted
                    && range.start < end
                {
                    let kept = range.start.max(at)..range.end.min(end);
                    let (mut from, len) =
                        (from + (kept.start - at), (kept.end - kept.start) as u32);
                    if literal {
                        let bytes = &delta.literals[from as usize..][..len as usize];
                        from = self.literals.len() as u64;
                        self.literals.extend_from_slice(bytes);
                    }
                    push(
                        &mut self.link,
                        Piece {
                            at: kept.start,
                            from,
                            len,
                            literal,
                        },
                    );
                    if range.end > end {
                        break;
                    }
                    wanted = rest;
                }
                at = end;
            }
            literal_at += u64::from(op.literal);
            if wanted.is_empty() {
                break;
            }
        }
    }

    /// Ends the current link and moves down to its base.
    pub fn descend(&mut self) -> Result<(), Malformed> {
        self.wanted = sources(&self.link, GAP);
        self.stack.push(std::mem::take(&mut self.link));
        while let [.., upper, lower] = &self.stack[..]
            && upper.len() <= 2 * lower.len()
        {
            self.compose_last()?;
        }
        // Gaps and dead literals pile up; settling keeps memory within a multiple of the output.
        let held = self.literals.len()
            + self
                .stack
                .iter()
                .map(|list| size_of_val(&list[..]))
                .sum::<usize>();
        let wanted: u64 = self
            .wanted
            .iter()
            .map(|range| range.end - range.start)
            .sum();
        if held.max(wanted as usize) > 2 * self.out.len() + 4096 {
            self.settle()?;
            self.wanted = sources(&self.stack[0], 0);
        }
        Ok(())
    }

    /// Writes all literals, and returns the output with the copies still to make from the base.
    pub fn finish(mut self) -> Result<(&'a mut [u8], Vec<Piece>), Malformed> {
        self.settle()?;
        Ok((self.out, self.stack.swap_remove(0)))
    }

    fn settle(&mut self) -> Result<(), Malformed> {
        while self.stack.len() > 1 {
            self.compose_last()?;
        }
        self.stack[0].retain(|piece| {
            if piece.literal {
                let bytes = &self.literals[piece.from as usize..][..piece.len as usize];
                self.out[piece.at as usize..][..bytes.len()].copy_from_slice(bytes);
            }
            !piece.literal
        });
        self.literals.clear();
        Ok(())
    }

    fn compose_last(&mut self) -> Result<(), Malformed> {
        if let [.., upper, lower] = &mut self.stack[..] {
            *upper = compose(upper, lower)?;
            self.stack.pop();
        }
        Ok(())
    }
}

/// Replaces each copy in `upper` by what `lower` says those bytes are.
fn compose(upper: &[Piece], lower: &[Piece]) -> Result<Vec<Piece>, Malformed> {
    let mut composed = Vec::with_capacity(upper.len() + lower.len());
    let mut cursor = 0;
    for piece in upper {
        if piece.literal {
            composed.push(*piece);
            continue;
        }
        let (mut at, mut source) = (piece.at, piece.source());
        while !source.is_empty() {
            // Copies mostly go on where the last one ended.
            let holds = |index: &usize| {
                lower
                    .get(*index)
                    .is_some_and(|it| it.at <= source.start && source.start < it.end())
            };
            cursor = (cursor..cursor + 3)
                .find(holds)
                .or_else(|| {
                    Some(lower.partition_point(|it| it.end() <= source.start)).filter(holds)
                })
                .ok_or(Malformed("a delta copies from beyond its base"))?;
            let below = lower[cursor];
            let len = source.end.min(below.end()) - source.start;
            push(
                &mut composed,
                Piece {
                    at,
                    from: below.from + (source.start - below.at),
                    len: len as u32,
                    ..below
                },
            );
            at += len;
            source.start += len;
        }
    }
    Ok(composed)
}

fn push(pieces: &mut Vec<Piece>, piece: Piece) {
    match pieces.last_mut() {
        _ if piece.len == 0 => {}
        Some(last)
            if last.literal == piece.literal
                && last.end() == piece.at
                && last.source().end == piece.from =>
        {
            last.len += piece.len;
        }
        _ => pieces.push(piece),
    }
}

/// The ranges of the base that `pieces` copy, sorted, with gaps up to `gap` closed.
fn sources(pieces: &[Piece], gap: u64) -> Vec<Range<u64>> {
    let absorb = |next: &mut Range<u64>, last: &mut Range<u64>| {
        let touches = last.start <= next.start && next.start <= last.end.saturating_add(gap);
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    };
    let mut ranges: Vec<_> = pieces
        .iter()
        .filter(|piece| !piece.literal)
        .map(Piece::source)
        .collect();
    ranges.dedup_by(absorb);
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(absorb);
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::delta::Op;

    fn random_delta(rng: &mut fastrand::Rng, base_len: usize) -> Delta {
        let mut delta = Delta::default();
        let longest = [4, 60, 3000][rng.usize(..3)];
        for _ in 0..rng.usize(1..80) {
            let (literal, offset) = (rng.usize(1..6), rng.usize(..base_len));
            let copy = rng.usize(..=longest.min(base_len - offset));
            delta.literals.extend((0..literal).map(|_| rng.u8(..)));
            delta.ops.push(Op {
                literal: literal as u32,
                copy: copy as u32,
                offset: offset as u64,
            });
        }
        delta
    }

    #[test]
    fn folding_equals_replaying() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..150 {
            let root: Vec<u8> = (0..rng.usize(1..9000)).map(|_| rng.u8(..)).collect();
            let (mut top, mut links) = (root.clone(), Vec::new());
            for _ in 0..rng.usize(..25) {
                let (mut next, mut segments) = (Vec::new(), Vec::new());
                for _ in 0..rng.usize(1..4) {
                    let delta = random_delta(&mut rng, top.len());
                    let start = next.len() as u64;
                    delta.apply(&top, &mut next).unwrap();
                    segments.push((start, delta));
                }
                links.push(segments);
                top = next;
            }
            let start = rng.usize(..top.len());
            let mut out = vec![0; rng.usize(..=top.len() - start)];
            let mut fold = Fold::new(start as u64, &mut out);
            for segments in links.iter().rev() {
                segments
                    .iter()
                    .for_each(|(start, delta)| fold.feed(*start, delta));
                fold.descend().unwrap();
            }
            let (out, copies) = fold.finish().unwrap();
            for piece in copies {
                let len = piece.len as usize;
                out[piece.at as usize..][..len]
                    .copy_from_slice(&root[piece.from as usize..][..len]);
            }
            assert_eq!(out, &top[start..start + out.len()]);
        }
    }
}
