//! Estimating what each version costs whole, and each candidate pair as a delta.
//!
//! Nothing is encoded here. Small pairs are matched in full, sharing one index per base, and large
//! ones are sampled. What a plan picks is encoded later, and then its costs are exact.

use rustc_hash::FxHashSet;

use super::candidates::{self, History, Nearest, Pair};
use super::memo::{Cost, Measurements, Profile, key};
use super::nodes::Nodes;
use super::survey::{Number, Survey};
use super::{RepackOptions, chunks};
use crate::codec::{self, container};
use crate::delta::sketch::Sketch;
use crate::error::Result;
use crate::runtime::Unit;
use crate::store::record::LINK_WORK;
use crate::store::{Base, Encoder, Source, Version};

const DEFAULT_HOPS: u32 = 2;
const DEFAULT_NEIGHBOURS: usize = 12;
const DEFAULT_WINDOW: usize = 3;
const MAX_REFINEMENTS: usize = 6;
/// A further base is sought only while a version's deltas are over one part in this many of it.
const WORTH_A_SEARCH: u64 = 1500;
/// How many segments of a large version are looked at.
const SAMPLES: u64 = 3;
const SKETCHED_BYTES: u64 = 2 << 20;

/// An estimated delta.
pub(super) struct Measured {
    pub base: Number,
    pub target: Number,
    pub cost: Cost,
}

pub(super) struct Measurer<'a> {
    pub encoder: Encoder<'a>,
    pub known: &'a mut Measurements,
}

impl Measurer<'_> {
    /// Looks at the `wanted` nodes, sketching those for which `sketched` holds. Other nodes get a
    /// profile only if one is known.
    pub fn profile(
        &mut self,
        nodes: &Nodes,
        wanted: impl Fn(Number) -> bool,
        sketched: impl Fn(Number) -> bool + Sync,
    ) -> Result<Vec<Option<Profile>>> {
        let store = self.encoder.store;
        let lacks = |number| {
            self.known
                .profiles
                .get(&key(nodes[number].id))
                .is_none_or(|known| known.sketch.is_none() && sketched(number))
        };
        let missing: Vec<Number> = (0..nodes.len())
            .filter(|&number| wanted(number) && lacks(number))
            .collect();
        let task = store
            .runtime
            .task("Reading", missing.len() as u64, Unit::Items);
        let profile = |&number: &Number| {
            let version = store.open(nodes[number].id)?;
            let start = version.read(0..version.size().min(SKETCHED_BYTES))?;
            let plain = match version.in_memory() {
                Some(contents) => codec::estimate_whole(&contents),
                None => self.sampled(&version, version.size(), |bytes, _| {
                    Ok([codec::estimate_whole(bytes)])
                })?[0],
            };
            task.advance(1);
            let sketch = sketched(number).then(|| Sketch::of(&start));
            Ok((
                key(nodes[number].id),
                Profile {
                    plain,
                    is_container: container::looks_like(&start),
                    sketch,
                },
            ))
        };
        let found = store
            .runtime
            .map(&chunks(&missing, &store.runtime), |chunk| {
                chunk.iter().map(profile).collect::<Result<Vec<_>>>()
            })?;
        self.known.profiles.extend(found.into_iter().flatten());
        let profile = |number| {
            let known = self.known.profiles.get(&key(nodes[number].id))?;
            Some(Profile {
                sketch: known.sketch.filter(|_| sketched(number)),
                ..*known
            })
        };
        Ok((0..nodes.len()).map(profile).collect())
    }

    /// Finds and measures the candidate deltas into the nodes that are `open` to a new form.
    pub fn deltas(
        &mut self,
        survey: &Survey,
        nodes: &Nodes,
        profiles: &[Option<Profile>],
        open: &(dyn Fn(Number) -> bool + Sync),
        options: &RepackOptions,
    ) -> Result<Vec<Measured>> {
        let history = History::of(survey, nodes);
        let (mut tried, mut nearest, mut measured) =
            (FxHashSet::default(), Nearest::new(nodes.len()), Vec::new());
        let mut round = |mut pairs: Vec<Pair>, nearest: &mut Nearest| -> Result<usize> {
            pairs.retain(|&(a, b)| a != b && (open(a) || open(b)) && tried.insert((a, b)));
            let arcs: Vec<_> = pairs
                .iter()
                .flat_map(|&(a, b)| [(a, b), (b, a)])
                .filter(|arc| open(arc.1))
                .collect();
            self.measure(nodes, profiles, arcs)?;
            for &(a, b) in &pairs {
                let mut costs = Vec::new();
                for (base, target) in [(a, b), (b, a)].into_iter().filter(|arc| open(arc.1)) {
                    let cost = self
                        .known
                        .deltas
                        .get(&(key(nodes[base].id), key(nodes[target].id)))
                        .copied()
                        .flatten();
                    measured.extend(cost.map(|cost| Measured { base, target, cost }));
                    costs.push(cost.map(|cost| cost.storage));
                }
                if let Some(total) = costs.iter().copied().sum::<Option<u64>>() {
                    nearest.note((a, b), total / costs.len() as u64);
                }
            }
            Ok(pairs.len())
        };
        let promising = |nearest: &Nearest, mut pairs: Vec<Pair>| {
            let unsatisfied =
                |node: Number| nearest.spread(node) * WORTH_A_SEARCH > nodes[node].size;
            pairs.retain(|&(a, b)| unsatisfied(a) || unsatisfied(b));
            pairs
        };

        let most = options.hops.is_none().then_some(DEFAULT_NEIGHBOURS);
        let mut first = history.within(
            (0..nodes.len()).filter(|&node| open(node)),
            options.hops.unwrap_or(DEFAULT_HOPS),
            most,
        );
        if options.hops.is_none() {
            first.extend(history.shortcuts(nodes.len()));
        }
        first.extend(options.window.map_or_else(Vec::new, |width| {
            candidates::window(survey, nodes, profiles, width)
        }));
        round(first, &mut nearest)?;
        if options.window == Some(0) {
            return Ok(measured);
        }
        let mut second = candidates::look_alikes(nodes, profiles);
        second.extend(promising(
            &nearest,
            candidates::window(survey, nodes, profiles, DEFAULT_WINDOW),
        ));
        round(second, &mut nearest)?;
        for _ in 0..MAX_REFINEMENTS {
            if round(
                promising(&nearest, nearest.friends_of_friends()),
                &mut nearest,
            )? == 0
            {
                break;
            }
        }
        Ok(measured)
    }

    /// Measures those of the `(base, target)` arcs that are not known yet.
    fn measure(
        &mut self,
        nodes: &Nodes,
        profiles: &[Option<Profile>],
        mut arcs: Vec<(Number, Number)>,
    ) -> Result<()> {
        let (store, encoder) = (self.encoder.store, self.encoder);
        let keys =
            |&(base, target): &(Number, Number)| (key(nodes[base].id), key(nodes[target].id));
        arcs.retain(|arc| !self.known.deltas.contains_key(&keys(arc)));
        // By family and then by age, so that the versions of one pair are still at hand for the next.
        arcs.sort_unstable_by_key(|&(base, target)| (nodes[base].family, base, target));
        let groups: Vec<_> = arcs.chunk_by(|a, b| a.0 == b.0).collect();
        let task = store
            .runtime
            .task("Measuring", arcs.len() as u64, Unit::Items);
        let group = |arcs: &[(Number, Number)], found: &mut Vec<_>| {
            let node = &nodes[arcs[0].0];
            let base = Base::new(node.id, store.open(node.id)?);
            for arc in arcs {
                store.runtime.check_interrupt()?;
                let (target, whole) = (
                    store.open(nodes[arc.1].id)?,
                    profiles[arc.1 as usize].map_or(0, |profile| profile.plain),
                );
                let costs = |delta: &_| {
                    [
                        codec::estimate_delta(delta),
                        codec::estimate_delta_work(delta),
                    ]
                };
                let estimate = match target.in_memory().filter(|_| base.is_in_memory()) {
                    Some(contents) => base
                        .measure(&encoder, &contents, whole as usize)
                        .as_ref()
                        .map(costs),
                    None => {
                        // Samples would mostly miss what was appended, so that is counted apart.
                        let (size, shared) = (target.size(), target.size().min(node.size));
                        let [storage, work] = self.sampled(&target, shared, |bytes, start| {
                            Ok(costs(&base.sample(&encoder, bytes, start, size)?))
                        })?;
                        Some([
                            storage + scale(whole, size - shared, size),
                            work + size - shared,
                        ])
                    }
                };
                let cost =
                    estimate
                        .filter(|[storage, _]| *storage < whole)
                        .map(|[storage, work]| Cost {
                            storage,
                            work: work + LINK_WORK,
                        });
                found.push((keys(arc), cost));
                task.advance(1);
            }
            Ok(())
        };
        let found = store
            .runtime
            .map(&chunks(&groups, &store.runtime), |groups| {
                let mut found = Vec::new();
                groups
                    .iter()
                    .try_for_each(|arcs| group(arcs, &mut found))
                    .map(|()| found)
            })?;
        self.known.deltas.extend(found.into_iter().flatten());
        Ok(())
    }

    /// Sums what `look` says of a few segments spread over the first `len` bytes, scaled to `len`.
    fn sampled<const N: usize>(
        &self,
        version: &Version<'_>,
        len: u64,
        look: impl Fn(&[u8], u64) -> Result<[u64; N]>,
    ) -> Result<[u64; N]> {
        let step = 1 << self.encoder.store.shift;
        let mut starts: Vec<u64> = (0..SAMPLES)
            .map(|at| scale(len, 2 * at + 1, 2 * SAMPLES) / step * step)
            .collect();
        starts.dedup();
        let (mut sums, mut seen) = ([0; N], 0);
        for start in starts {
            let bytes = version.read(start..len.min(start + step))?;
            sums.iter_mut()
                .zip(look(&bytes, start)?)
                .for_each(|(sum, part)| *sum += part);
            seen += bytes.size();
        }
        Ok(sums.map(|sum| scale(sum, len, seen)))
    }
}

/// `value` times `numerator / denominator`, without overflow on the way.
pub(super) fn scale(value: u64, numerator: u64, denominator: u64) -> u64 {
    u64::try_from(u128::from(value) * u128::from(numerator) / u128::from(denominator.max(1)))
        .unwrap_or(u64::MAX)
}
