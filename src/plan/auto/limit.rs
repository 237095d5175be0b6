//! Problems 4 and 6: storage against the worst chain, one bounded and one minimised.

use super::Search;
use super::price::Price;
use crate::plan::Measure;
use crate::plan::task::{Best, Task, UNBOUNDED};

impl Search<'_, '_> {
    /// Problems 1 and 6: the least storage within the limits on chains.
    pub(super) fn least_storage(&mut self, steps: usize) {
        if !self.is_optimal() {
            let price = Price::new(&self.best.task, 0.0);
            let mut tree = self.restart(self.incumbent(), &price);
            self.mover
                .tauten(&mut tree, &price, (2 + steps / 16).min(8));
            // Where there is time, fresh starts do more than a longer walk.
            let starts = (steps / 100).min(4);
            for _ in 0..starts {
                let mut other = self.best.net.smallest().clone();
                self.mover.reroot(&mut other, &price);
                self.mover.tauten(&mut other, &price, 8);
                (0..steps / 2 / starts).for_each(|_| self.mover.step(&mut other, &price));
                self.mover.cross(&mut tree, &other, &price);
            }
            let rest = if starts > 0 { steps / 2 } else { steps };
            for _ in 0..rest {
                self.mover.step(&mut tree, &price);
            }
            self.best.offer(&tree);
        }
        self.break_ties(steps / 8);
    }

    /// Searches for the least storage with `measure` at most `limit`. True if that meets the task.
    pub(super) fn least_storage_at(&mut self, measure: Measure, limit: u128, steps: usize) -> bool {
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
    pub(super) fn least_max(&mut self, steps: usize) {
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
                if net.is_small() {
                    self.mover.tauten(&mut warm, &price, 1 + steps / 128);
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
