//! The steps of the search at one price: improve a tree, shake it, and keep what came out better.

use fastrand::Rng;

use super::price::{Layout, Price};
use super::regrow::regrow;
use super::sweep;
use crate::plan::network::Network;
use crate::plan::tree::{Sets, Tree};

pub(super) struct Mover<'a> {
    pub net: &'a Network<'a>,
    pub rng: Rng,
    /// The most parts in a list of the dynamic program.
    pub cap: usize,
}

impl Mover<'_> {
    /// Picks the whole versions anew, then gives every version its best base.
    pub fn reroot(&mut self, tree: &mut Tree, price: &Price) {
        self.regrow(tree, price, |_, _| false);
    }

    /// Keeps a random top of the tree and rebuilds what hangs from it.
    pub fn rehang(&mut self, tree: &mut Tree, price: &Price) {
        let (mut rng, by_load) = (self.rng.fork(), self.rng.bool());
        let level = self.rng.f64();
        let mut threshold = None;
        self.regrow(tree, price, |layout, version| {
            if by_load {
                let heaviest = || layout.load[1..].iter().copied().fold(1.0, f64::max);
                let threshold = *threshold.get_or_insert_with(|| heaviest().powf(level));
                layout.load[version] > threshold
            } else {
                let whole = layout.edges[version].from == 0;
                rng.f64() > if whole { 0.2 } else { level * level * level }
            }
        });
    }

    fn regrow(
        &mut self,
        tree: &mut Tree,
        price: &Price,
        mut freezes: impl FnMut(&Layout, usize) -> bool,
    ) {
        let layout = Layout::new(self.net, tree, &mut self.rng);
        let mut frozen = vec![false; self.net.nodes()];
        frozen[0] = true;
        for &version in &layout.order {
            let version = version as usize;
            frozen[version] = frozen[layout.edges[version].from as usize]
                && price.allows(layout.chain[version])
                && freezes(&layout, version);
        }
        regrow(
            self.net,
            tree,
            &layout,
            &frozen,
            price,
            self.cap,
            &mut self.rng,
        );
        self.settle(tree, price);
    }

    pub fn settle(&mut self, tree: &mut Tree, price: &Price) {
        sweep::settle(self.net, tree, price, 2, &mut self.rng);
    }

    /// One step of the walk: shakes a copy of `tree`, improves it, and adopts its better regions.
    pub fn step(&mut self, tree: &mut Tree, price: &Price) {
        let mut trial = tree.clone();
        match self.rng.u8(..8) {
            0 | 1 => return self.rehang(tree, price),
            2 | 3 => self.move_wholes(&mut trial, price),
            4 | 5 => self.distort_loads(&mut trial, price),
            _ => self.scramble(&mut trial),
        }
        self.reroot(&mut trial, price);
        if self.rng.bool() {
            self.rehang(&mut trial, price);
        }
        self.cross(tree, &trial, price);
    }

    /// Stretches of the depth-first order to shake: few enough that they seldom touch.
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

    /// Stores random versions whole, mostly in place of the whole version above them.
    fn move_wholes(&mut self, tree: &mut Tree, price: &Price) {
        let net = self.net;
        let layout = Layout::new(net, tree, &mut self.rng);
        let whole_above = |layout: &Layout| {
            let mut whole = vec![0; net.nodes()];
            for &version in &layout.order {
                let base = layout.edges[version as usize].from as usize;
                whole[version as usize] = if base == 0 {
                    version as usize
                } else {
                    whole[base]
                };
            }
            whole
        };
        let mut whole = whole_above(&layout);
        for spot in self.spots(&layout) {
            let version = layout.order[spot] as usize;
            let top = whole[version];
            let form = net.incoming(version).find(|(_, edge)| edge.from == 0);
            // A cluster is marked once it has been changed, since the layout no longer describes it.
            let Some((form, _)) = form.filter(|_| top != version && whole[top] == top) else {
                continue;
            };
            whole[top] = 0;
            let edge_between = |from: usize, to| {
                net.incoming(to)
                    .find(|(_, edge)| edge.from as usize == from)
            };
            tree[version] = form;
            if !price.pins_wholes() && self.rng.u8(..4) == 0 {
                continue;
            }
            if let Some((id, _)) = edge_between(version, top).filter(|_| self.rng.bool()) {
                tree[top] = id;
                continue;
            }
            let mut node = version;
            while node != top {
                let base = layout.edges[node].from as usize;
                let Some((id, _)) = edge_between(node, base) else {
                    break;
                };
                (tree[base], node) = (id, base);
            }
        }
        sweep::settle(net, tree, price, 2, &mut self.rng);
    }

    /// Sweeps as if some versions carried far more or less load, which makes and unmakes hubs.
    fn distort_loads(&mut self, tree: &mut Tree, price: &Price) {
        let mut layout = Layout::new(self.net, tree, &mut self.rng);
        let mut price = *price;
        if price.rate == 0.0 {
            // Some regard for recreation makes room under the limits.
            let (storage, cost) = layout
                .edges
                .iter()
                .filter(|edge| edge.from != 0)
                .fold((1.0, 1.0), |(s, r), edge| {
                    (s + edge.storage as f64, r + edge.recreation as f64)
                });
            price.rate = storage / cost;
            layout.load.fill(0.0);
        }
        let mean = layout.load[0] / layout.order.len() as f64;
        let length = 1 << self.rng.u32(..6);
        for spot in self.spots(&layout) {
            for &version in layout.order[spot..].iter().take(length) {
                let load = &mut layout.load[version as usize];
                *load = load.max(mean).max(0.1) * (self.rng.f64() * 8.0 - 3.0).exp();
            }
        }
        sweep::down(self.net, tree, layout, &price);
    }

    /// Gives some versions a random cheap base, which opens new paths to the dynamic program.
    fn scramble(&mut self, tree: &mut Tree) {
        let layout = Layout::new(self.net, tree, &mut self.rng);
        let length = 1 << self.rng.u32(..5);
        for spot in self.spots(&layout) {
            for &version in layout.order[spot..].iter().take(length) {
                let version = version as usize;
                let mut earlier = self.net.incoming(version).filter(|&(id, edge)| {
                    id != tree[version]
                        && edge.from != 0
                        && layout.place[edge.from as usize] < layout.place[version]
                });
                if let Some((id, _)) = earlier.find(|_| self.rng.bool()) {
                    tree[version] = id;
                }
            }
        }
    }

    /// Splits the versions into regions that no edge of either tree leaves, and takes from `other`
    /// each region in which it is no dearer.
    pub fn cross(&mut self, tree: &mut Tree, other: &Tree, price: &Price) {
        let net = self.net;
        let layouts = [&*tree, other].map(|tree| Layout::new(net, tree, &mut self.rng));
        // Versions whose chain is the same in both trees belong to no region.
        let mut differs = vec![false; net.nodes()];
        for &version in &layouts[0].order {
            let version = version as usize;
            differs[version] =
                tree[version] != other[version] || differs[layouts[0].edges[version].from as usize];
        }
        let changed: Vec<usize> = net.versions().filter(|&version| differs[version]).collect();
        let mut regions = Sets::new(net.nodes());
        for &version in &changed {
            for base in layouts
                .iter()
                .map(|layout| layout.edges[version].from as usize)
            {
                if differs[base] {
                    regions.join(version, base);
                }
            }
        }
        let mut costs = vec![[0.0; 2]; net.nodes()];
        for &version in &changed {
            for (cost, layout) in costs[regions.find(version)].iter_mut().zip(&layouts) {
                *cost += layout.cost(net, price, version);
            }
        }
        for &version in &changed {
            let [own, theirs] = costs[regions.find(version)];
            if theirs <= own {
                tree[version] = other[version];
            }
        }
    }
}
