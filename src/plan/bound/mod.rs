//! Lower bounds: values that no plan for the goal can beat.
//!
//! Each comes from a relaxation that is solved exactly or through a feasible dual, so a poor choice
//! of its parameters weakens the bound and never makes it wrong. The plan found only guides them.
//!
//! - *One step*: every base is taken to have its least recreation cost, which leaves an arborescence.
//! - *Facilities*: storage is split into a price for each whole version and an arborescence of the
//!   rest. Versions are taken to reach any whole version by its shortest path.

mod facility;

use super::network::{Network, SMALL};
use super::task::{Costed, Task};
use super::{Edge, Measure, mca};
use facility::{Facilities, Metric, Reach};

/// Sums in floating point are scaled by this, which is far more than their rounding error.
const SAFELY: f64 = 1.0 - 1e-9;

/// At most the objective of any plan that meets `task`.
pub(super) fn lower_bound(net: &Network, task: &Task, plan: &Costed) -> u128 {
    let least = net.least(task.minimize);
    if plan.totals[task.minimize] == least {
        return least;
    }
    let thorough = net.size() < 4 * SMALL;
    // How much of a whole form's storage stays in the arborescence, to compete with the deltas.
    let share = rival_share(net, plan);
    let kept: &[f64] = if thorough {
        &[share, share / 2.0, share / 6.0, (3.0 * share).min(0.9)]
    } else {
        &[share]
    };
    let facilities = kept
        .iter()
        .map(|&kept| Facilities::new(net, kept))
        .collect();
    let bounder = Bounder {
        net,
        task,
        plan,
        thorough,
        facilities,
    };
    least.max(match task.minimize {
        Measure::Storage => bounder.storage(),
        Measure::SumRecreation => bounder.by_rate(),
        Measure::MaxRecreation => bounder.max_recreation(),
        Measure::Depth => least,
    })
}

struct Bounder<'a> {
    net: &'a Network<'a>,
    task: &'a Task,
    plan: &'a Costed,
    thorough: bool,
    facilities: Vec<Facilities>,
}

impl Bounder<'_> {
    fn storage(&self) -> u128 {
        let limits = &self.task.limits;
        let mut bound = self.by_rate();
        if self.task.bounds(Measure::MaxRecreation) {
            let reach = Reach::within(self.net, self.plan, Metric::Recreation, limits.max);
            bound = bound
                .max(self.covering(&reach, limits.max))
                .max(self.one_step_within(limits.max));
        }
        if self.task.bounds(Measure::Depth) {
            let reach = Reach::within(self.net, self.plan, Metric::Deltas, limits.depth);
            bound = bound.max(self.covering(&reach, limits.depth));
        }
        bound
    }

    /// The least max recreation whose bound on storage fits the budget.
    fn max_recreation(&self) -> u128 {
        let (mut low, mut high) = (self.net.least(Measure::MaxRecreation), self.plan.totals.max);
        let reach = Reach::within(self.net, self.plan, Metric::Recreation, high);
        for _ in 0..if self.thorough { 16 } else { 7 } {
            let (middle, budget) = (low + (high - low) / 2, self.task.limits.storage);
            if self.covering(&reach, middle) > budget
                || self.thorough && self.one_step_within(middle) > budget
            {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    fn covering(&self, reach: &Reach, limit: u128) -> u128 {
        let storage = |facilities: &Facilities| facilities.rest + reach.covering(facilities, limit);
        (self.facilities.iter().map(storage).fold(0.0, f64::max) * SAFELY).ceil() as u128
    }

    /// The least storage using only edges that can lie on a chain within `max`.
    fn one_step_within(&self, max: u128) -> u128 {
        let distances = self.net.distances();
        least_total(self.net, |edge| {
            let usable = distances[edge.from as usize] + u128::from(edge.recreation) <= max;
            usable.then_some(edge.storage.into())
        })
    }

    /// Problems 3 and 5. At any rate, a bound on `storage + rate * sum` and a limit on one of the
    /// two give a bound on the other.
    fn by_rate(&self) -> u128 {
        let (net, limits) = (self.net, &self.task.limits);
        let for_storage = self.task.minimize == Measure::Storage;
        if !self.task.bounds(if for_storage {
            Measure::SumRecreation
        } else {
            Measure::Storage
        }) {
            return 0;
        }
        // Sums are counted from the least sum, which keeps the floating point small.
        let least_sum = net.least(Measure::SumRecreation);
        let gain = |rate: f64, priced: f64| match for_storage {
            true => priced * SAFELY - rate * (limits.sum - least_sum) as f64 / SAFELY,
            false => (priced * SAFELY - limits.storage as f64 / SAFELY) / rate,
        };
        let spent = (self.plan.totals.storage - net.least(Measure::Storage)) as f64;
        let guess = (spent + 1.0) / ((self.plan.totals.sum - least_sum) as f64 + 1.0);

        let mut best = peak(guess * 4.0, if self.thorough { 14 } else { 0 }, |rate| {
            gain(rate, self.one_step(rate))
        });
        let reach = Reach::nearest(net, self.plan);
        for facilities in &self.facilities {
            let priced = |rate| facilities.rest + reach.serving(facilities, rate);
            best = best.max(peak(guess, 9, |rate| gain(rate, priced(rate))));
        }
        (best * SAFELY).ceil() as u128 + if for_storage { 0 } else { least_sum }
    }

    /// At most `storage + rate * (sum - least sum)` of any plan.
    fn one_step(&self, rate: f64) -> f64 {
        const SCALE: f64 = (1 << 20) as f64;
        let net = self.net;
        let total = least_total(net, |edge| {
            let detour =
                net.weights[edge.to as usize] as f64 * Metric::Recreation.detour(net, edge);
            Some((((edge.storage as f64 + rate * detour) * SCALE) as u128).min(1 << 95))
        });
        total as f64 / SCALE
    }
}

/// The share of its whole form that hardly any delta in the tree of least storage exceeds. With
/// less than that kept, the arborescence would swap many deltas for underpriced whole forms.
fn rival_share(net: &Network, plan: &Costed) -> f64 {
    let smallest = net.smallest().edges(net);
    let deltas = net
        .outgoing(0)
        .map(|(_, whole)| (smallest[whole.to as usize], whole))
        .filter(|(edge, _)| edge.from != 0);
    let mut shares: Vec<f64> = deltas
        .map(|(delta, whole)| delta.storage as f64 / whole.storage.max(1) as f64)
        .collect();
    shares.sort_unstable_by(|a, b| b.total_cmp(a));
    let wholes = net
        .versions()
        .filter(|&version| plan.tree.base(net, version) == 0)
        .count();
    shares
        .get(wholes / 2)
        .or(shares.last())
        .map_or(0.1, |share| share.min(0.9))
}

/// The least total cost of a tree, or the highest number if there is no tree.
fn least_total(net: &Network, cost: impl Fn(&Edge) -> Option<u128>) -> u128 {
    let tree = mca::arborescence(net, &cost);
    tree.map_or(u128::MAX, |tree| {
        net.versions().filter_map(|v| cost(net.edge(tree[v]))).sum()
    })
}

/// The highest value, or 0, that `tries` calls find of a function with one peak.
fn peak(mut at: f64, tries: u32, value: impl Fn(f64) -> f64) -> f64 {
    let (mut best, mut factor, mut turned) = (f64::NEG_INFINITY, 4.0f64, false);
    for attempt in 0..tries {
        let next = if attempt == 0 { at } else { at * factor };
        let found = value(next);
        if found > best {
            (at, best) = (next, found);
        } else {
            factor = if turned {
                factor.recip().sqrt()
            } else {
                factor.recip()
            };
            turned = !turned;
        }
    }
    best.max(0.0)
}
