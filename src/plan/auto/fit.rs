//! Brings a tree onto its bound by greedy moves over any edge.
//!
//! A price lands near the bound, seldom on it. A tree beyond the bound gives up what costs the
//! objective least; then the room that is left goes to what gains the objective most.

use std::collections::BinaryHeap;

use super::price::{Chain, Price};
use crate::plan::Measure;
use crate::plan::live::{LiveTree, ordered};
use crate::plan::network::{BRIEF_ERROR, Network};
use crate::plan::task::Costed;
use crate::plan::tree::Tree;

/// Fits the total `bounded`, which is storage or the sum, to `limit` and lowers the other.
pub(super) fn fit(
    net: &Network,
    start: &Costed,
    bounded: Measure,
    limit: u128,
    price: &Price,
) -> Tree {
    let total = start.totals[bounded];
    let mut fitter = Fitter {
        net,
        price,
        bounded,
        live: LiveTree::new(net, start.tree.clone()),
        room: if total <= limit {
            (limit - total) as f64
        } else {
            -((total - limit) as f64)
        },
        work: 20 * net.nodes() as isize + 10_000,
    };
    // One pass to get within the bound and one to fill it. More gain little, but on small graphs they cost little.
    let passes = if net.is_small() {
        4
    } else {
        1 + u32::from(total > limit)
    };
    for _ in 0..passes {
        if !fitter.pass() {
            break;
        }
    }
    fitter.live.tree
}

struct Fitter<'a> {
    net: &'a Network<'a>,
    price: &'a Price,
    bounded: Measure,
    live: LiveTree<'a>,
    /// What the bounded total may still rise by. Negative while it is beyond the bound.
    room: f64,
    /// Moves in a deep tree touch many versions each, so the touches are rationed.
    work: isize,
}

impl Fitter<'_> {
    /// Takes moves, best first, until none is left or the bound is newly met. True if it took any.
    fn pass(&mut self) -> bool {
        let repairing = self.room < 0.0;
        let mut queue: BinaryHeap<(i64, usize)> = self
            .net
            .versions()
            .filter_map(|v| Some((self.best_move(v, Chain::default())?.0, v)))
            .collect();
        let mut moved = false;
        while let Some((_, version)) = queue.pop() {
            let height = self.height(version);
            let Some((merit, id)) = self.best_move(version, height) else {
                continue;
            };
            self.work -= 1;
            if queue.peek().is_some_and(|&(next, _)| next > merit) {
                queue.push((merit, version));
            } else {
                self.room -= self.changes(id).0;
                self.work -= self.live.take(id).len() as isize;
                moved = true;
            }
            if self.work < 0 {
                return false;
            }
            if repairing && self.room >= 0.0 {
                break;
            }
        }
        moved
    }

    /// The longest paths below `version`, where a limit makes them matter.
    fn height(&mut self, version: usize) -> Chain {
        if self.price.is_linear() {
            return Chain::default();
        }
        let (top, below) = (self.chain(version), self.live.children.below(version));
        self.work -= below.len() as isize / 4;
        let deepest = below
            .iter()
            .fold(top, |deepest, &node| deepest.max(self.chain(node as usize)));
        Chain {
            cost: deepest.cost - top.cost,
            links: deepest.links - top.links,
        }
    }

    fn chain(&self, node: usize) -> Chain {
        Chain {
            cost: self.live.recreation[node],
            links: self.live.links[node],
        }
    }

    /// How the bounded total and the objective change if edge `id` is taken.
    fn changes(&self, id: u32) -> (f64, f64) {
        let edge = self.net.edge(id);
        let storage =
            edge.storage as f64 - self.net.edge(self.live.tree[edge.to as usize]).storage as f64;
        let sum = -self.live.gain(id);
        if self.bounded == Measure::Storage {
            (storage, sum)
        } else {
            (sum, storage)
        }
    }

    fn best_move(&self, version: usize, height: Chain) -> Option<(i64, u32)> {
        let (mut best, mut best_merit) = (None, f64::NEG_INFINITY);
        let old = self.net.edge(self.live.tree[version]).storage as f64;
        let (costs, repairing) = (&self.live.recreation, self.room < 0.0);
        // Which of the two totals a move has to lower.
        let lowers_storage = repairing == (self.bounded == Measure::Storage);
        let most = if lowers_storage {
            old
        } else if repairing {
            f64::INFINITY
        } else {
            old + self.room
        };
        for (id, brief) in self.net.briefs(version) {
            if f64::from(brief.storage) > most * BRIEF_ERROR {
                break;
            }
            let through = costs[brief.from as usize] + f64::from(brief.recreation);
            if !lowers_storage && through > costs[version] * BRIEF_ERROR {
                continue;
            }
            let edge = self.net.edge(id);
            let (spent, lost) = self.changes(id);
            let merit = if self.room < 0.0 && spent < 0.0 {
                lost / spent.max(self.room)
            } else if self.room >= 0.0 && spent <= self.room && (lost, spent) < (0.0, 0.0) {
                -lost / spent.max(1e-9)
            } else {
                continue;
            };
            if merit > best_merit
                && self
                    .price
                    .allows(self.chain(edge.from as usize).then(edge).plus(height))
                && !self.live.closes_cycle(id)
            {
                (best, best_merit) = (Some(id), merit);
            }
        }
        best.map(|id| (ordered(best_merit), id))
    }
}
