//! Finds the rate at which plans cross the bound of problem 3 or 5.

use super::Search;
use super::price::Price;
use crate::plan::Measure;
use crate::plan::task::Costed;

/// Up to this many steps, as on large graphs, the search leaves out its costlier refinements.
pub(super) const FEW_STEPS: usize = 40;

/// Whether there is more between two plans than greedy moves can be trusted to find.
pub(super) fn far_apart(small: &Costed, fast: &Costed, steps: usize) -> bool {
    let tolerance = if steps > FEW_STEPS { 1.002 } else { 1.03 };
    small.totals.sum as f64 > tolerance * fast.totals.sum as f64
        || fast.totals.storage as f64 > (tolerance * tolerance) * small.totals.storage as f64
}

impl Search<'_, '_> {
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

    /// The plans of least storage and of least recreation, within the limits on chains.
    fn extremes(&mut self, steps: usize) -> (Costed, Costed) {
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
        (small, fast)
    }

    /// Two plans on either side of the bound, and the rate at which they cost the same. Each round
    /// solves at that rate, and the result replaces one of them.
    pub(super) fn bracket(&mut self, steps: usize) -> (Costed, Costed, f64) {
        let (net, task) = (self.best.net, self.best.task);
        let (mut small, mut fast) = self.extremes(steps);
        let limited = Price::new(&task, 0.0);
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
        let rounds = if steps == 0 {
            5
        } else {
            (8 + steps / 4).min(20)
        };
        for _ in 0..rounds {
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
}
