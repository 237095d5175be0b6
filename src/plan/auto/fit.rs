//! Brings a tree onto its bound by greedy moves over any edge.
//!
//! A price lands near the bound, seldom on it. A tree beyond the bound gives up what costs the
//! objective least; then the room that is left goes to what gains the objective most.

use std::collections::BinaryHeap;

use super::price::{Chain, Price};
use crate::plan::Measure;
use crate::plan::live::{LiveTree, ordered};
use crate::plan::network::Network;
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
    for _ in 0..5 {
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
        if !self.price.limits_max() && !self.price.limits_links() {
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
        let (storage_room, old) = (
            self.room.max(0.0),
            self.net.edge(self.live.tree[version]).storage as f64,
        );
        for (id, edge) in self.net.incoming(version) {
            if self.bounded == Measure::Storage && edge.storage as f64 - old > storage_room {
                break;
            }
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
