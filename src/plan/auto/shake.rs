//! Ways out of a local optimum. Each leaves a tree, which may cost more or break a limit.

use super::moves::Mover;
use super::price::{Layout, Price};
use super::sweep;
use crate::plan::live::ordered;
use crate::plan::queue::Queue;
use crate::plan::tree::Tree;

impl Mover<'_> {
    /// Places in the depth-first order to shake: few enough that they seldom touch.
    fn spots(&mut self, layout: &Layout) -> Vec<usize> {
        let wholes = layout.edges[1..]
            .iter()
            .filter(|edge| edge.from == 0)
            .count();
        let count = 1 + self.rng.usize(..=wholes / 3);
        (0..count)
            .map(|_| self.rng.usize(..layout.order.len()))
            .collect()
    }

    /// The versions in short stretches of the depth-first order.
    fn stretches(&mut self, layout: &Layout, price: &Price) -> Vec<usize> {
        if price.is_linear() {
            // Regions are then small, and many can be tried at once.
            let length = 1 << self.rng.u32(..4);
            let count = 1 + layout.order.len() / length / (2 << self.rng.u32(..4));
            let stretch = |_| {
                layout.order[self.rng.usize(..layout.order.len())..]
                    .iter()
                    .take(length)
            };
            return (0..count)
                .flat_map(stretch)
                .map(|&version| version as usize)
                .collect();
        }

        let length = 1 << self.rng.u32(..6);
        let stretch = |spot: usize| layout.order[spot..].iter().take(length);
        self.spots(layout)
            .into_iter()
            .flat_map(stretch)
            .map(|&version| version as usize)
            .collect()
    }

    /// Stores random versions whole, mostly in place of the whole version above them.
    pub fn move_wholes(&mut self, tree: &mut Tree, price: &Price) {
        let net = self.net;
        let layout = self.layout(tree);
        let wholes = layout.wholes();
        let edge_between = |from: usize, to| {
            net.briefs(to)
                .find(|(_, edge)| edge.from as usize == from)
                .map(|(id, _)| id)
        };
        // The layout no longer describes a cluster once it has been changed.
        let mut changed = vec![false; net.nodes()];
        for spot in self.spots(&layout) {
            let version = layout.order[spot] as usize;
            let top = wholes[version] as usize;
            let Some(form) = edge_between(0, version).filter(|_| top != version && !changed[top])
            else {
                continue;
            };
            changed[top] = true;
            tree[version] = form;
            if !price.pins_wholes() && self.rng.u8(..4) == 0 {
                continue;
            }
            if let Some(id) = edge_between(version, top).filter(|_| self.rng.bool()) {
                tree[top] = id;
                continue;
            }
            let mut node = version;
            while node != top {
                let base = layout.edges[node].from as usize;
                let Some(id) = edge_between(node, base) else {
                    break;
                };
                (tree[base], node) = (id, base);
            }
        }
        self.settle(tree, price);
    }

    /// Sweeps as if some versions carried far more or less load, which makes and unmakes hubs.
    pub fn distort_loads(&mut self, tree: &mut Tree, price: &Price) {
        let mut layout = self.layout(tree);
        let mean = layout.load[0] / layout.order.len() as f64;
        for version in self.stretches(&layout, price) {
            layout.load[version] =
                layout.load[version].max(mean) * (self.rng.f64() * 8.0 - 3.0).exp();
        }
        sweep::down(self.net, tree, layout, price);
    }

    /// Grows the tree anew from its whole versions, nearest first, as if every version carried a
    /// heavy load. A faster route over several new edges shows only when all are taken at once.
    pub fn regraft(&mut self, tree: &mut Tree, price: &Price) {
        let net = self.net;
        let mut layout = self.layout(tree);
        let heaviest = layout.load[1..].iter().copied().fold(1.0, f64::max);
        let least_load = heaviest.powf(self.rng.f64());
        let mut offers = vec![f64::INFINITY; net.nodes()];
        let mut nearest = vec![i64::MAX; net.nodes()];
        let mut done = vec![false; net.nodes()];
        let mut queue = Queue::starting_at_root(net.nodes());
        while let Some(node) = queue.pop() {
            done[node] = true;
            for (id, edge) in net.outgoing(node) {
                let to = edge.to as usize;
                if done[to] || (node == 0 || layout.edges[to].from == 0) && id != tree[to] {
                    continue;
                }
                let chain = layout.chain[node].then(edge);
                let offer =
                    edge.storage as f64 + price.rate * layout.load[to].max(least_load) * chain.cost;
                if offer < offers[to] {
                    (offers[to], tree[to], layout.chain[to]) = (offer, id, chain);
                }
                if ordered(chain.cost) < nearest[to] {
                    nearest[to] = ordered(chain.cost);
                    queue.lower(to, nearest[to]);
                }
            }
        }
        self.settle(tree, price);
    }

    /// Gives some versions a random cheap base, which opens new paths to the dynamic program.
    pub fn scramble(&mut self, tree: &mut Tree, price: &Price) {
        let layout = self.layout(tree);
        for version in self.stretches(&layout, price) {
            if price.pins_wholes() && layout.edges[version].from == 0 {
                continue;
            }
            let mut earlier = self.net.briefs(version).filter(|&(id, edge)| {
                id != tree[version]
                    && edge.from != 0
                    && layout.place[edge.from as usize] < layout.place[version]
            });
            if let Some((id, _)) = earlier.find(|_| self.rng.bool()) {
                tree[version] = id;
            }
        }
    }

    /// Trades the limits on chains for a price on the longest ones, everywhere or in spots. That
    /// spreads shortcuts evenly along them, after which fewer whole versions may do.
    pub fn straighten(&mut self, tree: &mut Tree, price: &Price, everywhere: bool, strength: f64) {
        let mut layout = self.layout(tree);
        let deltas = layout.edges.iter().filter(|edge| edge.from != 0);
        let (count, storage, recreation) =
            deltas.fold((1.0, 1.0, 1.0), |(count, storage, recreation), edge| {
                (
                    count + 1.0,
                    storage + edge.storage as f64,
                    recreation + edge.recreation as f64,
                )
            });
        let by_links = price.limits_links() && (!price.limits_max() || self.rng.bool());
        let per_link = if by_links {
            64.0 * recreation / count
        } else {
            0.0
        };
        let soft = Price {
            rate: storage / (recreation + per_link * count) * strength,
            per_link,
            surcharge: f64::MAX.sqrt(),
            ..*price
        };

        let wholes = layout.wholes();
        let mut chosen = vec![everywhere; self.net.nodes()];
        for spot in self.spots(&layout) {
            chosen[wholes[layout.order[spot] as usize] as usize] = true;
        }
        // The load is 1 on the longest chain under a whole version, and falls fast on shorter ones.
        for version in self.net.versions() {
            let top = wholes[version] as usize;
            let reach = |node: usize| soft.length(layout.chain[node].plus(layout.height[node]));
            let below_top = |node| reach(node) - soft.length(layout.chain[top]);
            let share = below_top(version) / below_top(top).max(1.0);
            let trunk = soft.length(layout.height[version]) / below_top(top).max(1.0);
            layout.load[version] = if chosen[top] {
                share.min(1.0).powi(4) * (8.0 * trunk).min(1.0)
            } else {
                0.0
            };
        }
        sweep::down(self.net, tree, layout, &soft);
    }
}
