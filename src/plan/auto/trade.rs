//! Problems 3 and 5: storage against the sum of recreation costs, one bounded and one minimised.

use super::Search;
use super::bracket::{FEW_STEPS, far_apart};
use super::fit::fit;
use super::price::Price;
use crate::plan::Measure;
use crate::plan::task::{Costed, UNBOUNDED};

impl Search<'_, '_> {
    pub(super) fn trade(&mut self, steps: usize) {
        let (small, fast, rate) = self.bracket(steps);
        let coarse = far_apart(&small, &fast, steps);
        let mut starts = vec![self.offer_fitted(&small)];
        if coarse || steps > FEW_STEPS {
            starts.push(self.offer_fitted(&fast));
        }
        starts.extend([small, fast]);
        if steps == 0 {
            return;
        }
        let mut walks = Vec::new();
        // With few whole versions, the two can lie far apart, with no rate leading in between.
        if coarse {
            let mut seen = Vec::new();
            for plan in starts {
                let wholes: Vec<usize> = self
                    .best
                    .net
                    .versions()
                    .filter(|&v| plan.tree.base(self.best.net, v) == 0)
                    .collect();
                if seen.contains(&wholes) || steps <= FEW_STEPS && seen.len() == 2 {
                    continue;
                }
                seen.push(wholes);
                let mut walk = Walk::new(plan, rate, true, 1.4);
                (0..(3 + steps / 16).min(8)).for_each(|_| self.advance(&mut walk, false, true));
                walks.push(walk);
            }
        }
        walks.push(Walk::new(self.offer(self.incumbent()), rate, false, 0.05));

        // The walks take turns, and the one that has come closest gets most of them.
        const TURN: usize = 4;
        for turn in 0..steps.div_ceil(TURN) {
            walks.sort_by_key(|walk| walk.reached);
            let pick = if turn % 3 == 2 {
                self.mover.rng.usize(..walks.len())
            } else {
                0
            };
            let (walk, before) = (&mut walks[pick], self.reached());
            for step in 1..=TURN.min(steps) {
                let fits = steps > FEW_STEPS && step % 2 == 0
                    || step == TURN.min(steps) && (walk.pinned || (turn + 1) * TURN >= steps);
                self.advance(walk, true, fits);
            }
            // A free walk may have found a better number of whole versions than either side had.
            if !walk.pinned
                && walk.reached == self.reached()
                && walk.reached < before
                && walks.len() > 1
            {
                let rate = walks[pick].rate;
                let follower = Walk {
                    reached: self.reached().saturating_sub(1),
                    ..Walk::new(self.offer(self.incumbent()), rate, true, 0.3)
                };
                if let Some(worst) = walks.iter_mut().rfind(|walk| walk.pinned) {
                    *worst = follower;
                }
            }
        }
    }

    /// The objective of the best plan so far.
    fn reached(&self) -> u128 {
        self.best
            .found
            .as_ref()
            .map_or(UNBOUNDED, |found| found.totals[self.best.task.minimize])
    }

    pub(super) fn bounded(&self) -> Measure {
        match self.best.task.minimize {
            Measure::Storage => Measure::SumRecreation,
            _ => Measure::Storage,
        }
    }

    /// Whether the plan sought has more storage and less recreation than `plan`.
    pub(super) fn is_too_small(&self, plan: &Costed) -> bool {
        let limits = &self.best.task.limits;
        match self.bounded() {
            Measure::Storage => plan.totals.storage <= limits.storage,
            _ => plan.totals.sum > limits.sum,
        }
    }

    fn offer_fitted(&mut self, plan: &Costed) -> Costed {
        let (task, bounded) = (self.best.task, self.bounded());
        self.offer(fit(
            self.best.net,
            plan,
            bounded,
            task.limits[bounded],
            &Price::new(&task, 0.0),
        ))
    }

    /// Moves the rate towards the bound, and improves the plan at the new rate.
    fn advance(&mut self, walk: &mut Walk, shakes: bool, fits: bool) {
        let rising = self.is_too_small(&walk.plan);
        let change = if walk.rising.is_some_and(|rose| rose != rising) {
            0.5
        } else {
            1.2
        };
        walk.stride = (walk.stride * change).clamp(0.03, 1.5);
        walk.rising = Some(rising);
        walk.rate *= if rising { walk.stride } else { -walk.stride }.exp();
        walk.rate = walk
            .rate
            .clamp(walk.first_rate / 1e4, walk.first_rate * 1e4);

        let mut price = Price::new(&self.best.task, walk.rate);
        let Costed { tree, totals } = &mut walk.plan;
        if walk.pinned {
            price.surcharge = 2.0 * (totals.storage as f64 + walk.rate * totals.sum as f64) + 1.0;
        }
        if shakes {
            self.mover.step(tree, &price);
        } else {
            self.mover.reroute(tree, &price);
            if self.mover.rng.u8(..3) == 0 {
                self.mover.rehang(tree, &price);
            } else {
                self.mover.reassign(tree, &price);
            }
        }
        let before = std::mem::replace(totals, self.best.offer(tree));
        walk.fitted &= before == *totals;
        if fits && !std::mem::replace(&mut walk.fitted, true) {
            let (task, totals) = (self.best.task, self.offer_fitted(&walk.plan).totals);
            if totals.within(&task.limits) {
                walk.reached = walk.reached.min(totals[task.minimize]);
            }
        }
    }
}

/// A plan under a rate that rises while there is room and falls while there is none, so that the
/// plan keeps crossing the bound.
struct Walk {
    plan: Costed,
    /// Whether the number of whole versions stays as it is.
    pinned: bool,
    rate: f64,
    first_rate: f64,
    /// The logarithm of the rate's last change, and its direction.
    stride: f64,
    rising: Option<bool>,
    /// Whether the plan as it is now has been fitted to the bound.
    fitted: bool,
    /// The best objective that fitting has given.
    reached: u128,
}

impl Walk {
    fn new(plan: Costed, rate: f64, pinned: bool, stride: f64) -> Self {
        Self {
            plan,
            pinned,
            rate,
            first_rate: rate,
            stride,
            rising: None,
            fitted: false,
            reached: UNBOUNDED,
        }
    }
}
