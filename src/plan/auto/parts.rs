//! The states of the tree dynamic program: partial solutions, and how lists of them are kept short.
//!
//! A pruned list is sorted by cost, and each entry is easier on its surroundings than the cheaper
//! ones. Up to its cap, a list loses nothing that an optimum could need.

use super::price::{Chain, Price};

/// A way to store a subtree of the skeleton.
#[derive(Debug, Clone, Copy)]
pub(super) struct Part {
    /// Its priced cost. For a part fed from outside, as if the feeding chain cost nothing.
    pub cost: f64,
    /// Fed from outside: what each unit of the feeding chain's cost adds. Otherwise 0.
    pub slope: f64,
    /// Fed from outside: the longest paths that extend the feeding chain. Otherwise the chain that
    /// reaches the subtree's top.
    pub chain: Chain,
    /// The edge into the top.
    pub edge: u32,
    /// If that edge comes from a child: the child's part.
    pub previous: u32,
}

impl Part {
    pub fn cost_at(&self, feed: Chain, price: &Price) -> f64 {
        if price.allows(feed.plus(self.chain)) {
            self.cost + self.slope * feed.cost
        } else {
            f64::INFINITY
        }
    }

    fn beside(&self, other: &Self) -> Self {
        let chain = self.chain.max(other.chain);
        Self {
            cost: self.cost + other.cost,
            slope: self.slope + other.slope,
            chain,
            ..*self
        }
    }
}

/// The least cost among `parts` when they are fed by `feed`.
pub(super) fn cheapest_at(parts: &[Part], feed: Chain, price: &Price) -> f64 {
    parts.iter().fold(f64::INFINITY, |least, part| {
        let cost = part.cost_at(feed, price);
        if cost < least { cost } else { least }
    })
}

/// Which way a list's parts get their chain, which decides what makes one better than another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fed {
    Outside,
    Inside,
}

pub(super) struct Pruner {
    price: Price,
    /// With no limit on chains, costs are linear and only a convex hull matters.
    linear: bool,
    /// Whether a single quantity is traded against cost.
    flat: bool,
    cap: usize,
}

impl Pruner {
    pub fn new(price: &Price, cap: usize) -> Self {
        let linear = price.is_linear();
        let concerns = [price.rate > 0.0, price.limits_max(), price.limits_links()];
        let flat = concerns.iter().filter(|&&concern| concern).count() <= 1;
        // Lists with several concerns are combined pair by pair.
        Self {
            price: *price,
            linear,
            flat,
            cap: if flat { cap } else { cap.min(8) },
        }
    }

    /// What a part asks of its surroundings. Less is better in each.
    fn burdens(&self, part: &Part, fed: Fed) -> [f64; 3] {
        let cost_matters = self.price.limits_max() || fed == Fed::Inside && self.price.rate > 0.0;
        [
            part.slope,
            if cost_matters { part.chain.cost } else { 0.0 },
            if self.price.limits_links() {
                part.chain.links.into()
            } else {
                0.0
            },
        ]
    }

    fn burden(&self, part: &Part, fed: Fed) -> f64 {
        self.burdens(part, fed).iter().sum()
    }

    /// Fills `out` with the useful ways to put a part of `a` beside a part of `b`.
    pub fn combine(&self, a: &[Part], b: &[Part], out: &mut Vec<Part>) {
        out.clear();
        if !self.flat || a.is_empty() || b.is_empty() {
            out.extend(a.iter().flat_map(|a| b.iter().map(|b| a.beside(b))));
            return;
        }
        // The feed beyond which a list's part gives way to the next.
        let end = |list: &[Part], at: usize| match list.get(at + 1) {
            _ if !self.linear => -self.burden(&list[at], Fed::Outside),
            Some(next) => (next.cost - list[at].cost) / (list[at].slope - next.slope),
            None => f64::INFINITY,
        };
        let (mut i, mut j) = (0, 0);
        while i < a.len() && j < b.len() {
            out.push(a[i].beside(&b[j]));
            if end(a, i) <= end(b, j) {
                i += 1
            } else {
                j += 1
            }
        }
    }

    /// Prunes the parts at a node whose chain costs at least `floor` and is `current` in the plan
    /// being improved. Whatever the cap, a part as good as the plan's own survives.
    pub fn prune(&self, parts: &mut Vec<Part>, fed: Fed, floor: f64, current: Chain) {
        let shortest = if fed == Fed::Outside {
            Chain {
                cost: floor,
                links: 1,
            }
        } else {
            Chain::default()
        };
        let cost = |part: &Part| part.cost + part.slope * floor;
        parts.retain(|part| part.cost.is_finite() && self.price.allows(shortest.plus(part.chain)));
        if parts.len() < 2 {
            return;
        }
        let burden = |part: &Part| self.burden(part, fed);
        parts.sort_by(|a, b| {
            cost(a)
                .total_cmp(&cost(b))
                .then_with(|| burden(a).total_cmp(&burden(b)))
        });
        let mut kept = 1;
        for next in 1..parts.len() {
            let part = parts[next];
            let own = self.burdens(&part, fed);
            let covers = |other: &Part| {
                self.burdens(other, fed)
                    .iter()
                    .zip(own)
                    .all(|(&a, b)| a <= b)
            };
            if parts[if self.flat { kept - 1 } else { 0 }..kept]
                .iter()
                .any(covers)
            {
                continue;
            }
            while self.linear
                && kept >= 2
                && bulge(&parts[kept - 2], &parts[kept - 1], &part, cost, burden) <= 0.0
            {
                kept -= 1;
            }
            parts[kept] = part;
            kept += 1;
        }
        parts.truncate(kept);
        if kept > self.cap {
            self.thin(parts, fed, cost, current);
        }
    }

    /// Drops the parts whose neighbours come closest to standing in for them.
    fn thin(
        &self,
        parts: &mut Vec<Part>,
        fed: Fed,
        cost: impl Fn(&Part) -> f64 + Copy,
        current: Chain,
    ) {
        let plan = self.burdens(
            &Part {
                chain: current,
                ..parts[0]
            },
            fed,
        );
        let in_plan = |part: &Part| match fed {
            Fed::Outside => part.cost_at(current, &self.price),
            Fed::Inside
                if self
                    .burdens(part, fed)
                    .iter()
                    .zip(plan)
                    .all(|(&a, b)| a <= b) =>
            {
                part.cost
            }
            Fed::Inside => f64::INFINITY,
        };
        let mut keep = least_by(0..parts.len(), |at| in_plan(&parts[at]));
        let scale: [f64; 3] = std::array::from_fn(|concern| {
            let top = parts
                .iter()
                .map(|part| self.burdens(part, fed)[concern])
                .fold(0.0, f64::max);
            if top > 0.0 { 1.0 / top } else { 0.0 }
        });
        let burden = |part: &Part| {
            self.burdens(part, fed)
                .iter()
                .zip(scale)
                .map(|(a, b)| a * b)
                .sum::<f64>()
        };
        // Going well under the cap spares the next few nodes this work.
        while parts.len() > self.cap * 3 / 4 {
            let loss = |at: usize| {
                let (before, part, after) = (&parts[at - 1], &parts[at], &parts[at + 1]);
                match self.linear {
                    _ if at == keep => f64::INFINITY,
                    true => bulge(before, part, after, cost, burden),
                    false => (cost(after) - cost(part)) * (burden(before) - burden(part)).abs(),
                }
            };
            let victim = least_by(1..parts.len() - 1, loss);
            parts.remove(victim);
            keep -= usize::from(victim < keep);
        }
    }
}

/// The first position with the least `value`.
pub(super) fn least_by(positions: std::ops::Range<usize>, value: impl Fn(usize) -> f64) -> usize {
    let first = (positions.start, f64::INFINITY);
    let lower =
        |least: (usize, f64), next: (usize, f64)| if next.1 < least.1 { next } else { least };
    positions.map(|at| (at, value(at))).fold(first, lower).0
}

/// Twice the area by which `b` lies below the line from `a` to `c`.
fn bulge(
    a: &Part,
    b: &Part,
    c: &Part,
    cost: impl Fn(&Part) -> f64,
    burden: impl Fn(&Part) -> f64,
) -> f64 {
    (cost(c) - cost(b)) * (burden(a) - burden(b)) - (cost(b) - cost(a)) * (burden(b) - burden(c))
}
