//! Problems 3 and 5: storage against the sum of recreation costs, one bounded and one minimised.

use super::fit::fit;
use super::price::Price;
use super::{Costed, Measure, Search, Tree};

impl Search<'_, '_> {
    pub(super) fn trade(&mut self, steps: usize) {
        let Some((small, fast, rate)) = self.bracket(steps) else {
            return;
        };
        self.offer_fitted(&small);
        self.offer_fitted(&fast);
        // With few whole versions, the two can lie far apart, with no price leading in between.
        let coarse = (fast.totals.storage - small.totals.storage) as f64 * rate.recip()
            > 0.002 * small.totals.sum as f64;
        if coarse {
            for side in [&small, &fast] {
                self.home_in(side.tree.clone(), rate, (2 + steps / 8).min(10));
            }
        }
        self.walk(rate, steps, coarse);
    }

    fn bounded(&self) -> Measure {
        match self.best.task.minimize {
            Measure::Storage => Measure::SumRecreation,
            _ => Measure::Storage,
        }
    }

    /// Whether the plan sought has more storage and less recreation than `plan`.
    fn is_too_small(&self, plan: &Costed) -> bool {
        let limits = &self.best.task.limits;
        match self.bounded() {
            Measure::Storage => plan.totals.storage <= limits.storage,
            _ => plan.totals.sum > limits.sum,
        }
    }

    fn offer_fitted(&mut self, plan: &Costed) {
        let (task, bounded) = (self.best.task, self.bounded());
        self.best.offer(&fit(
            self.best.net,
            plan,
            bounded,
            task.limits[bounded],
            &Price::new(&task, 0.0),
        ));
    }

    /// Two plans on either side of the bound, and the rate at which they cost the same. Each round
    /// solves at that rate, and the result replaces one of them.
    fn bracket(&mut self, steps: usize) -> Option<(Costed, Costed, f64)> {
        let (net, task) = (self.best.net, self.best.task);
        let mut small = self.offer(net.smallest().clone());
        let mut fast = self.offer(net.fastest().clone());
        let limited = Price::new(&task, 0.0);
        if small.totals.max > task.limits.max || small.totals.depth > task.limits.depth {
            let tree = self.restart(self.incumbent(), &limited);
            small = self.offer(tree);
        }
        if fast.totals.depth > task.limits.depth {
            let price = Price {
                rate: 2.0 * fast.totals.storage as f64 + 1.0,
                ..limited
            };
            let mut tree = fast.tree;
            self.mover.reroot(&mut tree, &price);
            let mut tree = self.restart(tree, &price);
            self.mover.cross(&mut tree, &net.shallowest, &price);
            (0..steps / 8).for_each(|_| self.mover.step(&mut tree, &price));
            fast = self.offer(tree);
        }

        let rate_between = |small: &Costed, fast: &Costed| {
            let storage = fast.totals.storage.checked_sub(small.totals.storage)?;
            let sum = small.totals.sum.checked_sub(fast.totals.sum)?;
            (storage > 0 && sum > 0).then(|| storage as f64 / sum as f64)
        };
        let mut rate = rate_between(&small, &fast).unwrap_or(1.0);
        let mut warm = self.incumbent();
        for _ in 0..(5 + steps / 4).min(16) {
            let price = Price { rate, ..limited };
            warm = self.restart(warm, &price);
            let plan = self.offer(warm.clone());
            let cost = |plan: &Costed| plan.totals.storage as f64 + rate * plan.totals.sum as f64;
            if cost(&plan) >= cost(&small).min(cost(&fast)) * (1.0 - 1e-9) {
                break;
            }
            if self.is_too_small(&plan) {
                small = plan
            } else {
                fast = plan
            }
            let Some(next) = rate_between(&small, &fast) else {
                break;
            };
            rate = next;
        }
        fast.totals.storage = fast.totals.storage.max(small.totals.storage);
        Some((small, fast, rate))
    }

    fn pinned(&self, rate: f64, plan: &Costed) -> Price {
        let surcharge = 2.0 * (plan.totals.storage as f64 + rate * plan.totals.sum as f64) + 1.0;
        Price {
            surcharge,
            ..Price::new(&self.best.task, rate)
        }
    }

    /// Moves the rate towards the bound while the number of whole versions stays as it is.
    fn home_in(&mut self, tree: Tree, mut rate: f64, rounds: usize) {
        let mut plan = self.offer(tree);
        let (mut factor, mut rising, mut crossed) = (4.0f64, self.is_too_small(&plan), false);
        for _ in 0..rounds {
            rate = if rising { rate * factor } else { rate / factor };
            let price = self.pinned(rate, &plan);
            self.mover.reroot(&mut plan.tree, &price);
            self.mover.rehang(&mut plan.tree, &price);
            plan = self.offer(plan.tree);
            crossed |= rising != self.is_too_small(&plan);
            rising = self.is_too_small(&plan);
            if crossed {
                factor = factor.sqrt();
                self.offer_fitted(&plan);
            }
        }
    }

    /// Takes steps at a rate that rises while there is room and falls while there is none, so that
    /// the plan keeps crossing the bound.
    fn walk(&mut self, centre: f64, steps: usize, coarse: bool) {
        const LAP: usize = 12;
        let mut plan = self.offer(self.incumbent());
        // For free and for pinned whole versions.
        let mut rates = [centre; 2];
        let (mut pins, mut stride, mut rising) = (false, 0.05f64, true);
        for step in 0..steps {
            if coarse && step % LAP == 0 {
                pins = self.mover.rng.bool();
                stride = 0.6 * self.mover.rng.f64();
                if self.mover.rng.bool() {
                    plan = self.offer(self.incumbent());
                }
            }
            let rate = &mut rates[usize::from(pins)];
            let price = if pins {
                self.pinned(*rate, &plan)
            } else {
                Price::new(&self.best.task, *rate)
            };
            let before = plan.totals;
            self.mover.step(&mut plan.tree, &price);
            plan = self.offer(plan.tree);
            if plan.totals != before && (coarse || step % 4 == 3) || step + 1 == steps {
                self.offer_fitted(&plan);
            }
            if !coarse {
                stride = (stride
                    * if rising == self.is_too_small(&plan) {
                        1.2
                    } else {
                        0.5
                    })
                .clamp(0.002, 0.5);
            }
            rising = self.is_too_small(&plan);
            *rate = (*rate * if rising { stride } else { -stride }.exp())
                .clamp(centre * 1e-6, centre * 1e6);
        }
    }
}
