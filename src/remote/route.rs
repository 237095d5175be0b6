//! Choosing what to download: the cheapest chain to each object, and few requests for their bytes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::catalog::{Catalogs, Needs, Spot};
use crate::error::Result;
use crate::object::{Id, IdMap, IdSet};

/// Bytes that nobody wants are read to save a request, up to this many in one place.
const MAX_GAP: u64 = 1 << 20;
/// All such gaps together are at most this part of the wanted bytes.
const GAPS_SHARE: u64 = 8;

/// The copies that give `wanted`, each after its base. A chain ends at a base that is `held`.
///
/// `price` is what a copy takes to get, if it can be had. An object that has no chain gives its
/// pruning mark if there is one, and is otherwise left out. Copies may form cycles, so this is a
/// search for shortest paths from all that stands alone.
pub(super) fn choose(
    catalogs: &Catalogs,
    wanted: &[Id],
    held: impl Fn(Id) -> Result<bool>,
    price: impl Fn(Spot) -> Option<u64>,
) -> Result<Vec<Spot>> {
    let (mut seen, mut unexplored) = (IdSet::default(), Vec::new());
    unexplored.extend(wanted.iter().filter(|&&id| seen.insert(id)));
    let mut resting: IdMap<Vec<(u64, Spot)>> = IdMap::default();
    let mut frontier = BinaryHeap::new();
    while let Some(id) = unexplored.pop() {
        for spot in catalogs.copies(id) {
            match (catalogs.needs(spot), price(spot)) {
                (Needs::Pruned, _) | (_, None) => {}
                (Needs::Base(base), Some(price)) if seen.contains(&base) || !held(base)? => {
                    resting.entry(base).or_default().push((price, spot));
                    unexplored.extend(seen.insert(base).then_some(base));
                }
                (_, Some(price)) => frontier.push(Reverse((price, spot))),
            }
        }
    }
    let mut best = IdMap::default();
    while let Some(Reverse((total, spot))) = frontier.pop() {
        let id = catalogs.id(spot);
        best.entry(id).or_insert(spot);
        let above = resting.remove(&id).into_iter().flatten();
        frontier.extend(above.map(|(price, spot)| Reverse((total.saturating_add(price), spot))));
    }
    let mut chosen = Vec::new();
    for &id in wanted {
        let (start, mut next) = (chosen.len(), Some(id));
        while let Some(id) = next.take().filter(|id| seen.remove(id)) {
            let is_mark =
                |&spot: &Spot| catalogs.needs(spot) == Needs::Pruned && price(spot).is_some();
            let spot = best
                .get(&id)
                .copied()
                .or_else(|| catalogs.copies(id).find(is_mark));
            chosen.extend(spot);
            if let Some(Needs::Base(base)) = spot.map(|spot| catalogs.needs(spot)) {
                next = Some(base);
            }
        }
        chosen[start..].reverse();
    }
    Ok(chosen)
}

/// Sorted, disjoint ranges that cover `ranges`, with the narrowest gaps between them closed.
pub(super) fn merge(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    let close = |ranges: &mut Vec<Range<u64>>, closes: &mut dyn FnMut(u64) -> bool| {
        ranges.dedup_by(|next, kept| {
            let joins = closes(next.start.saturating_sub(kept.end));
            if joins {
                kept.end = kept.end.max(next.end);
            }
            joins
        });
    };
    ranges.sort_by_key(|range| range.start);
    close(&mut ranges, &mut |gap| gap == 0);
    let mut spare = ranges
        .iter()
        .map(|range| range.end - range.start)
        .sum::<u64>()
        / GAPS_SHARE;
    let mut gaps: Vec<u64> = ranges
        .windows(2)
        .map(|pair| pair[1].start - pair[0].end)
        .collect();
    gaps.sort_unstable();
    let mut spent = 0;
    let affordable = gaps.iter().take_while(|&&gap| {
        spent += gap;
        gap <= MAX_GAP && spent <= spare
    });
    let widest = affordable.last().copied().unwrap_or(0);
    close(&mut ranges, &mut |gap| {
        let closes = gap <= widest && gap <= spare;
        spare -= if closes { gap } else { 0 };
        closes
    });
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_ranges_cover_what_is_wanted_and_waste_little() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let ranges: Vec<_> = (0..rng.usize(..30))
                .map(|_| (rng.u64(..2000), rng.u64(1..150)))
                .map(|(start, len)| start..start + len)
                .collect();
            let wanted: std::collections::BTreeSet<u64> =
                ranges.iter().cloned().flatten().collect();
            let merged = merge(ranges);
            assert!(merged.windows(2).all(|pair| pair[0].end < pair[1].start));
            assert!(
                wanted
                    .iter()
                    .all(|at| merged.iter().any(|range| range.contains(at)))
            );
            assert!(merged.into_iter().flatten().count() <= wanted.len() + wanted.len() / 8);
        }
        assert_eq!(merge(vec![900..999, 0..100, 105..200]), [0..200, 900..999]);
    }
}
