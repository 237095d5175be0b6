//! The default algorithm: a search that starts from the paper's heuristics and improves on them.
//!
//! It prices recreation in storage, lowers the priced cost with a tree dynamic program
//! ([`regrow`]) and re-parenting on the full graph ([`sweep`]), and moves the price until the plan
//! sits on its bound. Effort is counted in steps, not time, and the random choices are seeded, so
//! the result is the same on every run.

mod bracket;
mod cross;
mod exchange;
mod fit;
mod limit;
mod moves;
mod parts;
mod price;
mod regrow;
mod shake;
mod skeleton;
mod sweep;
mod trade;

use super::task::{Best, Costed};
use super::tree::Tree;
use super::{Algorithm, Measure, Options, baseline};
use moves::Mover;
use price::Price;

/// From this size of graph on, steps are only a last polish.
const HUGE: usize = 4_000_000;

pub(super) fn run(best: &mut Best, options: &Options) {
    let (net, task) = (best.net, best.task);
    best.offer(&net.shallowest);

    let heuristics = match task.minimize {
        _ if !options.quick || net.is_small() => Algorithm::ALL,
        Measure::SumRecreation => &[Algorithm::Mca, Algorithm::Spt, Algorithm::Lmg],
        _ => &[Algorithm::Mca, Algorithm::Spt],
    };
    for &algorithm in heuristics {
        baseline::run(best, algorithm, options);
    }
    let out_of_reach = |measure| task.bounds(measure) && task.limits[measure] < net.least(measure);
    if net.nodes() == 1 || Measure::ALL.into_iter().any(out_of_reach) {
        return;
    }

    // Steps get fewer as each gets dearer: hundreds on a small graph, a few on the largest.
    let (steps, cap) = match options.quick {
        // Under a depth limit, the first few steps are often a whole version away from a good plan.
        true if net.is_small() => (if task.bounds(Measure::Depth) { 64 } else { 8 }, 8),
        true => (if net.size() > HUGE { 0 } else { 2 }, 8),
        false if net.size() > HUGE => (8, 16),
        false => {
            let steps = (240_000.0 / (net.size() as f64).powf(0.62)) as usize;
            (steps.min(600).min(30 * net.nodes()), 32)
        }
    };
    let mover = Mover::new(net, cap);
    Search { best, mover }.solve(steps);
}

struct Search<'a, 'b> {
    best: &'b mut Best<'a>,
    mover: Mover<'a>,
}

impl Search<'_, '_> {
    fn solve(&mut self, steps: usize) {
        let (net, task) = (self.best.net, self.best.task);
        match task.minimize {
            Measure::Storage if task.bounds(Measure::SumRecreation) && !self.is_optimal() => {
                self.trade(steps)
            }
            Measure::Storage => self.least_storage(steps),
            Measure::SumRecreation if task.limits.storage == net.least(Measure::Storage) => {
                self.break_ties(steps)
            }
            Measure::SumRecreation => {
                if !self.is_optimal() {
                    self.trade(steps);
                }
                // Versions that are never read need not be fast.
                if self.is_optimal() && net.weights[1..].contains(&0) {
                    self.least_storage_at(Measure::SumRecreation, net.least(task.minimize), steps);
                }
            }
            Measure::MaxRecreation => self.least_max(steps),
            Measure::Depth => {}
        }
    }

    fn is_optimal(&self) -> bool {
        let measure = self.best.task.minimize;
        self.best
            .found
            .as_ref()
            .is_some_and(|found| found.totals[measure] == self.best.net.least(measure))
    }

    fn offer(&mut self, tree: Tree) -> Costed {
        Costed {
            totals: self.best.offer(&tree),
            tree,
        }
    }

    /// The best plan so far, or else a tree that is likely to respect the limits on chains.
    fn incumbent(&self) -> Tree {
        let net = self.best.net;
        match &self.best.found {
            Some(found) => found.tree.clone(),
            None if self.best.task.bounds(Measure::Depth) => net.shallowest.clone(),
            None => net.fastest().clone(),
        }
    }

    /// A tree for `price`: the better, region by region, of `warm` improved and of a fresh start
    /// from the tree of least storage.
    fn restart(&mut self, mut warm: Tree, price: &Price) -> Tree {
        let mut fresh = self.best.net.smallest().clone();
        self.mover.reroot(&mut fresh, price);
        if price.rate > 0.0 {
            self.mover.reroute(&mut fresh, price);
        } else {
            self.mover.rehang(&mut fresh, price);
        }
        self.mover.reroot(&mut warm, price);
        self.mover.cross(&mut warm, &fresh, price);
        warm
    }

    /// Lowers recreation at a rate too low to buy anything with storage.
    fn break_ties(&mut self, steps: usize) {
        let mut tree = self.incumbent();
        let sum = tree.totals(self.best.net).map_or(0, |totals| totals.sum);
        let price = Price::new(&self.best.task, 0.5 / (sum as f64 + 1.0));
        self.mover.reroot(&mut tree, &price);
        if self.best.net.is_small() {
            (0..steps / 2).for_each(|_| self.mover.step(&mut tree, &price));
        }
        self.best.offer(&tree);
    }
}
