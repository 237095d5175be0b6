//! The default algorithm: a search that starts from the paper's heuristics and improves on them.
//!
//! It prices recreation in storage, lowers the priced cost with a tree dynamic program
//! ([`regrow`]) and re-parenting on the full graph ([`sweep`]), and moves the price until the plan
//! sits on its bound. Effort is counted in steps, not time, and the random choices are seeded, so
//! the result is the same on every run.

mod cross;
mod exchange;
mod fit;
mod moves;
mod parts;
mod price;
mod regrow;
mod shake;
mod skeleton;
mod sweep;
mod trade;

use super::task::{Best, Costed, Task, UNBOUNDED};
use super::tree::Tree;
use super::{Algorithm, Measure, Options, baseline};
use moves::Mover;
use price::Price;

pub(super) fn run(best: &mut Best, options: &Options) {
    let (net, task) = (best.net, best.task);
    best.offer(&net.shallowest);
    let size = (net.edges.len() + 20 * net.nodes()) as f64;
    let heuristics = match task.minimize {
        _ if !options.quick || size < 1e5 => Algorithm::ALL,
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

    let (steps, cap) = match options.quick {
        true => (if size < 1e5 { 8 } else { 2 }, 8),
        false => (
            ((240_000.0 / size.powf(0.62)) as usize)
                .clamp(12, 600)
                .min(30 * net.nodes()),
            32,
        ),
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

    /// Problems 1 and 6: the least storage within the limits on chains.
    fn least_storage(&mut self, steps: usize) {
        if !self.is_optimal() {
            let price = Price::new(&self.best.task, 0.0);
            let mut tree = self.restart(self.incumbent(), &price);
            self.mover
                .stretch(&mut tree, &price, (2 + steps / 16).min(8));
            let starts = (steps / 100).min(4);
            for _ in 0..starts {
                let mut other = self.best.net.smallest().clone();
                self.mover.reroot(&mut other, &price);
                self.mover.stretch(&mut other, &price, 8);
                (0..steps / 2 / starts).for_each(|_| self.mover.step(&mut other, &price));
                self.mover.cross(&mut tree, &other, &price);
            }
            for _ in 0..if starts > 0 { steps / 2 } else { steps } {
                self.mover.step(&mut tree, &price);
            }
            self.best.offer(&tree);
        }
        self.break_ties(steps / 8);
    }

    /// Lowers recreation at a rate too low to buy anything with storage.
    fn break_ties(&mut self, steps: usize) {
        let mut tree = self.incumbent();
        let sum = tree.totals(self.best.net).map_or(0, |totals| totals.sum);
        let price = Price::new(&self.best.task, 0.5 / (sum as f64 + 1.0));
        self.mover.reroot(&mut tree, &price);
        if self.best.net.edges.len() < 100_000 {
            (0..steps / 2).for_each(|_| self.mover.step(&mut tree, &price));
        }
        self.best.offer(&tree);
    }

    /// Searches for the least storage with `measure` at most `limit`. True if that meets the task.
    fn least_storage_at(&mut self, measure: Measure, limit: u128, steps: usize) -> bool {
        let (net, task) = (self.best.net, self.best.task);
        let limits = task
            .limits
            .with(Measure::Storage, UNBOUNDED)
            .with(measure, limit);
        let mut inner = Best::new(
            net,
            Task {
                minimize: Measure::Storage,
                limits,
            },
        );
        inner.offer(net.fastest());
        inner.offer(&self.incumbent());
        let mover = self.mover.clone();
        Search {
            best: &mut inner,
            mover,
        }
        .solve(steps);
        inner
            .found
            .is_some_and(|found| self.best.offer(&found.tree).within(&task.limits))
    }

    /// Problem 4: a binary search over problem 6, then a walk just under the best bound so far.
    fn least_max(&mut self, steps: usize) {
        let (net, task) = (self.best.net, self.best.task);
        let tightest = net.least(Measure::MaxRecreation);
        if self.is_optimal() {
            self.least_storage_at(Measure::MaxRecreation, tightest, steps);
            return;
        }
        if self.best.found.is_none()
            && !self.least_storage_at(Measure::MaxRecreation, UNBOUNDED, steps / 4)
        {
            return;
        }
        let reached = |search: &Self| {
            search
                .best
                .found
                .as_ref()
                .map_or(0, |found| found.totals.max)
        };
        let mut low = tightest;
        let mut warm = self.incumbent();
        for _ in 0..(6 + steps / 16).min(16) {
            let high = reached(self);
            if low >= high {
                break;
            }
            let middle = ((low.max(1) as f64 * high as f64).sqrt() as u128).clamp(low, high - 1);
            let met = if task.bounds(Measure::SumRecreation) {
                self.least_storage_at(Measure::MaxRecreation, middle, steps / 16)
            } else {
                let price = Price {
                    max: middle as f64,
                    ..Price::new(&task, 0.0)
                };
                warm = self.restart(warm, &price);
                if steps > 24 || steps == 8 {
                    self.mover.stretch(&mut warm, &price, 1 + steps / 128);
                }
                (0..steps / 40).for_each(|_| self.mover.step(&mut warm, &price));
                self.best.offer(&warm);
                reached(self) <= middle
            };
            low = if met { low } else { middle + 1 };
        }

        let mut tree = self.incumbent();
        let mut cut = 1;
        for _ in 0..steps * 2 / 3 {
            let high = reached(self);
            let price = Price {
                max: high.saturating_sub(cut).max(tightest) as f64,
                ..Price::new(&task, 0.0)
            };
            self.mover.step(&mut tree, &price);
            let totals = self.best.offer(&tree);
            // After a success, ask for twice the gain; after a failure, for less.
            cut = if totals.within(&task.limits) {
                2 * high.saturating_sub(totals.max)
            } else {
                cut / 2
            }
            .max(1);
        }
        self.least_storage_at(Measure::MaxRecreation, reached(self), steps / 8);
    }
}
