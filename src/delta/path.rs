//! The cheapest way through a target, among the copies that the search offers.
//!
//! A way is a list of copies with literals between them. Only a few recent ways are kept: each
//! offered copy is extended in both directions and joined to the one that makes it cheapest, so a
//! true match replaces the chance matches that it covers.

use super::scan::{common_prefix, common_suffix};
use super::tidy::Match;
use crate::codec::{Cursor, Cursors};

/// Prices are rough sizes once stored.
type Bits = i64;

/// The price of a literal byte.
const LITERAL: Bits = 5;
/// The price of the cheapest op.
const OP: Bits = 14;
pub(super) const MIN_COPY: usize = 4;
/// A copy this long is no accident: the way has found its place in the base.
pub(super) const LONG_COPY: usize = 48;
/// Nothing is gained by looking for a rival to a copy this long.
pub(super) const SURE_COPY: usize = 256;
/// A copy that misses its prediction by more than this is a jump.
const JUMP: u64 = 1 << 14;
/// One that misses by less than this is from nearby.
const NEAR: u64 = 256;
/// Cheaper than any literal, since a row left out of a permutation also leaves a gap in it.
const MOVED_ROW: Bits = LITERAL - 1;
const NO_LINK: u32 = u32::MAX;

#[inline]
fn op_price(mode: u8, miss: u64, len: usize) -> Bits {
    let other_cursor = if mode < 4 { 0 } else { 4 };
    let miss_bits = miss.checked_ilog2().map_or(0, |bits| 3 + bits * 5 / 4);
    OP + Bits::from(other_cursor + miss_bits + len.clamp(8, 256).ilog2()) - 3
}

/// A way up to the end of its last copy.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub cursors: Cursors,
    price: Bits,
    /// The index of its last copy in [`Paths::links`].
    link: u32,
    copies: u32,
    literals: u32,
    /// The bytes, roughly, that it spends on what a copy from far away might cover.
    doubt: u32,
}

impl Way {
    #[inline]
    pub fn end(&self) -> usize {
        self.cursors.0[0].target as usize
    }

    /// Its price if literals take it on to `at`.
    #[inline]
    fn price_at(&self, at: usize) -> Bits {
        self.price + LITERAL * (at as Bits - self.end() as Bits)
    }
}

/// A way whose last copy ends beyond the position of the search.
#[derive(Clone, Copy)]
struct Offer {
    before: Way,
    copy: Match,
    mode: u8,
    miss: u64,
    price: Bits,
}

pub(super) struct Paths<'a> {
    base: &'a [u8],
    target: &'a [u8],
    thorough: bool,
    /// Copies, each with the index of the one before it.
    links: Vec<(Match, u32)>,
    offers: Vec<Offer>,
    /// Ways that end at or before the position of the search, in the order of their ends.
    recent: Vec<Way>,
    /// The cheapest way to the position of the search.
    pub best: Way,
    /// The last best way that ended in a long copy.
    pub anchor: Way,
    /// How far the offers reach.
    pub reach: usize,
    /// Rises with each copy from far away and falls with the others. A high score suggests moved rows.
    pub jumps: usize,
    /// Rises with each fair copy that follows the base, falls with short ones, and is halved by a jump.
    pub steady: usize,
}

impl<'a> Paths<'a> {
    pub fn new(base: &'a [u8], target: &'a [u8], expected: u64, thorough: bool) -> Self {
        let start = Way {
            cursors: Cursors::new(expected),
            price: 0,
            link: NO_LINK,
            copies: 0,
            literals: 0,
            doubt: 0,
        };
        let (links, offers, recent) = (Vec::new(), Vec::new(), vec![start]);
        Self {
            base,
            target,
            thorough,
            links,
            offers,
            recent,
            best: start,
            anchor: start,
            reach: 0,
            jumps: 0,
            steady: 0,
        }
    }

    /// A low guess at the stored bytes of the best way to `at`. A later copy may yet cover the
    /// latest literals, so those are left out.
    pub fn least_size(&self, at: usize) -> usize {
        let literals = self.best.literals as usize + (at - self.best.end()).saturating_sub(1 << 10);
        self.best.copies as usize * 3 / 2 + literals / 5
    }

    /// The part of [`Self::least_size`] that copies from far away might save.
    pub fn doubt(&self, at: usize) -> usize {
        self.best.doubt as usize + (at - self.best.end()).saturating_sub(1 << 10) / 5
    }

    /// Offers the copy that pairs `at` of the target with `from` of the base, if they match.
    #[inline(always)]
    pub fn offer(&mut self, at: usize, from: usize) {
        let first = |bytes: &[u8], at: usize| bytes.get(at..)?.first_chunk::<MIN_COPY>().copied();
        if first(self.base, from).is_some_and(|bytes| Some(bytes) == first(self.target, at)) {
            let shift = from.wrapping_sub(at);
            if !self.offers.iter().any(|offer| {
                offer.copy.from.wrapping_sub(offer.copy.start) == shift && at < offer.copy.end()
            }) {
                self.join(at, from, Bits::MAX);
            }
        }
    }

    /// Offers a row among many that have moved. The byte at `at` matches the one at `from`.
    pub fn offer_moved_row(&mut self, at: usize, from: usize) {
        self.join(at, from, MOVED_ROW);
    }

    fn join(&mut self, at: usize, from: usize, max_op_price: Bits) {
        let end = at + common_prefix(&self.target[at..], &self.base[from..]);
        // An offer is useless if another gets as far for less, or if literals do.
        let rivals = self.offers.iter().filter(|offer| offer.copy.end() >= end);
        let mut bound = rivals
            .map(|offer| offer.price)
            .fold(self.best.price_at(end), Bits::min);
        let earliest = at
            - common_suffix(
                &self.target[self.anchor.end().min(self.recent[0].end())..at],
                &self.base[..from],
            );
        let mut chosen = None;
        for way in self.recent.iter().rev().chain([&self.anchor]) {
            let start = earliest.max(way.end());
            if way.price_at(start) + OP.min(max_op_price) < bound {
                let copy = Match {
                    start,
                    from: from - (at - start),
                    len: end - start,
                };
                let (mode, miss) = way.cursors.locate(copy.from as u64, start as u64);
                let price = way.price_at(start) + op_price(mode, miss, copy.len).min(max_op_price);
                if price < bound {
                    (bound, chosen) = (price, Some((way, copy, mode, miss)));
                }
            }
            // Older ways would only add literals.
            if start > way.end() && way.link == self.best.link {
                break;
            }
        }
        if let Some((&before, copy, mode, miss)) = chosen {
            self.offers
                .retain(|offer| offer.copy.end() > end || offer.price < bound);
            self.offers.push(Offer {
                before,
                copy,
                mode,
                miss,
                price: bound,
            });
            self.reach = self.reach.max(end);
        }
    }

    /// Whether some offer is so cheap that searching at `at` is unlikely to beat it.
    pub fn is_covered(&self, at: usize) -> bool {
        let sure = |offer: &Offer| offer.copy.end() >= at + SURE_COPY;
        self.offers
            .iter()
            .any(|offer| offer.price <= self.best.price_at(at) + OP - LITERAL || sure(offer))
    }

    /// Whether an offer from nearby reaches `end`.
    pub fn has_near_offer(&self, end: usize) -> bool {
        self.offers
            .iter()
            .any(|offer| offer.miss < NEAR && offer.copy.end() >= end)
    }

    /// Where to search next, once the position is covered.
    pub fn next_end(&self) -> usize {
        let ends = self.offers.iter().map(|offer| offer.copy.end());
        match ends.min() {
            Some(nearest) if self.thorough => nearest,
            _ => self
                .offers
                .iter()
                .min_by_key(|offer| offer.price - LITERAL * offer.copy.end() as Bits)
                .map_or(self.reach, |offer| offer.copy.end()),
        }
    }

    /// Moves the position of the search on to `at`, turning the offers that end by then into ways.
    #[inline]
    pub fn move_to(&mut self, at: usize) {
        while let Some(index) = (0..self.offers.len())
            .filter(|&index| self.offers[index].copy.end() <= at)
            .min_by_key(|&index| self.offers[index].copy.end())
        {
            let offer = self.offers.swap_remove(index);
            self.settle(&offer);
        }
    }

    fn settle(
        &mut self,
        &Offer {
            before,
            copy,
            mode,
            miss,
            price,
        }: &Offer,
    ) {
        let run = (copy.start - before.end()) as u32;
        // An edited cell is a short run between two long copies.
        let doubt =
            before.doubt + if run < 24 { 0 } else { run / 5 } + if copy.len < 24 { 2 } else { 0 };
        let literals = before.literals + run;
        let mut way = Way {
            price,
            link: self.links.len() as u32,
            copies: before.copies + 1,
            literals,
            doubt,
            ..before
        };
        way.cursors.advance(
            mode,
            miss,
            Cursor {
                base: (copy.from + copy.len) as u64,
                target: copy.end() as u64,
            },
        );
        self.links.push((copy, before.link));
        if self.recent.len() == if self.thorough { 6 } else { 4 } {
            self.recent.remove(0);
        }
        self.recent.push(way);
        if price < self.best.price_at(way.end()) {
            self.best = way;
            self.steady = if miss > JUMP {
                self.steady / 2
            } else if copy.len < LONG_COPY / 2 {
                self.steady.saturating_sub(2)
            } else {
                self.steady + 1
            };
            if copy.len >= LONG_COPY / 2 {
                self.jumps = if miss > JUMP {
                    self.jumps + 1
                } else {
                    self.jumps.saturating_sub(2)
                };
            }
            // A long phrase may occur anywhere, so after a jump it takes more to be sure.
            if copy.len >= if miss > JUMP { SURE_COPY } else { LONG_COPY } {
                self.anchor = way;
            }
        }
    }

    /// The copies of the cheapest way through the whole target.
    pub fn finish(mut self) -> Vec<Match> {
        self.move_to(self.target.len());
        let links = std::iter::successors(self.links.get(self.best.link as usize), |link| {
            self.links.get(link.1 as usize)
        });
        let mut copies: Vec<Match> = links.map(|link| link.0).collect();
        copies.reverse();
        copies
    }
}
