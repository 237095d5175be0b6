//! Problems 3 and 5: storage against the sum of recreation costs, one bounded and one minimised.

use super::Search;
use super::fit::fit;
use super::price::Price;
use crate::plan::Measure;
use crate::plan::task::{Costed, UNBOUNDED};

/// Large graphs get no more steps than this.
const FEW_STEPS: usize = 40;

/// Whether there is more between two plans than greedy moves can be trusted to find.
fn far_apart(small: &Costed, fast: &Costed, steps: usize) -> bool {
    let tolerance = if steps > FEW_STEPS { 1.002 } else { 1.03 };
    small.totals.sum as f64 > tolerance * fast.totals.sum as f64
        || fast.totals.storage as f64 > (tolerance * tolerance) * small.totals.storage as f64
}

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

    /// A rate that should carry `plan`, made at `rate` if that is known, just across the bound. On
    /// a long history, storage beyond the least times recreation beyond the least is about constant.
    fn aim(&self, plan: &Costed, rate: Option<f64>) -> Option<f64> {
        let excess =
            |measure, value: u128| value.saturating_sub(self.best.net.least(measure)) as f64;
        let [storage, sum] = [Measure::Storage, Measure::SumRecreation]
            .map(|measure| excess(measure, plan.totals[measure]));
        let room = excess(self.bounded(), self.best.task.limits[self.bounded()]);
        let growth = if self.bounded() == Measure::Storage {
            room / storage
        } else {
            sum / room
        };
        let past = if growth > 1.0 { 1.05 } else { 0.95 };
        let aim = rate.unwrap_or(storage / sum) * (growth * growth * past).clamp(0.03, 30.0);
        aim.is_normal().then_some(aim)
    }

    /// Two plans on either side of the bound, and the rate at which they cost the same. Each round
    /// solves at that rate, and the result replaces one of them.
    fn bracket(&mut self, steps: usize) -> (Costed, Costed, f64) {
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
        let (mut previous, mut push, mut side) = (0.0, 1.0, None);
        // Halving the distance between the extremes takes ten rounds. On a large graph it pays to aim
        // at the bound until a plan has fallen on each side.
        let mut aims = [!net.is_small(); 2];
        if let Some(aim) = self
            .best
            .found
            .as_ref()
            .filter(|_| aims[0])
            .and_then(|found| self.aim(found, None))
        {
            push = aim / rate;
        }
        for _ in 0..if steps == 0 {
            5
        } else {
            (8 + steps / 4).min(20)
        } {
            let price = Price {
                rate: rate * push,
                ..limited
            };
            if steps > FEW_STEPS {
                warm = self.restart(warm, &price);
            } else {
                // A tree made for a much higher rate has lost the cheap edges that this one needs.
                if !(previous / 3.0..previous * 30.0).contains(&price.rate) {
                    warm = net.smallest().clone();
                }
                self.mover.reroot(&mut warm, &price);
                previous = price.rate;
            }
            let plan = self.offer(warm.clone());
            let cost = |plan: &Costed| plan.totals.storage as f64 + rate * plan.totals.sum as f64;
            let too_small = self.is_too_small(&plan);
            let gains = cost(&plan) < cost(&small).min(cost(&fast)) * (1.0 - 1e-6);
            if !gains && push == 1.0 {
                break;
            }
            // An end from an early round is less polished, and can seem dearer than it is. So when
            // results keep falling on one side, aim past the rate.
            push = match side.replace(too_small) == Some(too_small) {
                true if too_small => f64::min(push * push * 1.2, 4.0),
                true => f64::max(push * push / 1.2, 0.25),
                false => 1.0,
            };
            aims[usize::from(too_small)] = false;
            let aim = self
                .aim(&plan, Some(price.rate))
                .filter(|_| gains && aims.contains(&true));
            if gains {
                *(if too_small { &mut small } else { &mut fast }) = plan;
            }
            let Some(next) = rate_between(&small, &fast) else {
                break;
            };
            rate = next;
            push = aim.map_or(push, |aim| aim / rate);
            if !far_apart(&small, &fast, steps) {
                break;
            }
        }
        (small, fast, rate)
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
