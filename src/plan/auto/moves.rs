//! The steps of the search at one price: improve a tree, shake it, and keep what came out better.

use fastrand::Rng;

use super::exchange::exchange;
use super::price::{Layout, Price};
use super::regrow::regrow;
use super::sweep;
use crate::plan::network::Network;
use crate::plan::tree::Tree;

#[derive(Clone)]
pub(super) struct Mover<'a> {
    pub net: &'a Network<'a>,
    pub rng: Rng,
    weights: Vec<f64>,
    /// The most parts in a list of the dynamic program.
    cap: usize,
}

impl<'a> Mover<'a> {
    pub fn new(net: &'a Network, cap: usize) -> Self {
        let weights = net.weights.iter().map(|&weight| weight as f64).collect();
        Self {
            net,
            rng: Rng::with_seed(0),
            weights,
            cap,
        }
    }

    pub fn layout(&mut self, tree: &Tree) -> Layout {
        Layout::new(self.net, tree, &self.weights, &mut self.rng)
    }

    /// Picks the whole versions anew, then gives every version its best base.
    pub fn reroot(&mut self, tree: &mut Tree, price: &Price) {
        self.regrow(tree, price, |_, _| false);
    }

    /// Keeps the whole versions, and shares the others out among them anew.
    pub fn reassign(&mut self, tree: &mut Tree, price: &Price) {
        self.regrow(tree, price, |layout, version| {
            layout.edges[version].from == 0
        });
    }

    /// Keeps a random top of the tree and rebuilds what hangs from it.
    pub fn rehang(&mut self, tree: &mut Tree, price: &Price) {
        let (mut rng, by_load) = (self.rng.fork(), self.rng.bool());
        let level = self.rng.f64();
        let mut threshold = None;
        self.regrow(tree, price, |layout, version| {
            let whole = layout.edges[version].from == 0;
            if whole && price.pins_wholes() {
                true
            } else if by_load {
                let heaviest = || layout.load[1..].iter().copied().fold(1.0, f64::max);
                layout.load[version] > *threshold.get_or_insert_with(|| heaviest().powf(level))
            } else {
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
        let layout = self.layout(tree);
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
        // Where a version has many edges, the sweeps find a direct one instead.
        let sparse = self.net.edges.len() < 12 * self.net.nodes();
        if price.is_linear() && (sparse || self.rng.u8(..4) == 0) {
            let layout = self.layout(tree);
            exchange(self.net, tree, &layout, price);
        }
        self.settle(tree, price);
    }

    /// Sweeps down and up.
    pub fn settle(&mut self, tree: &mut Tree, price: &Price) {
        let layout = self.layout(tree);
        sweep::down(self.net, tree, layout, price);
        let layout = self.layout(tree);
        sweep::up(self.net, tree, layout, price, &self.weights);
    }

    /// Looks for faster routes from the whole versions, and keeps those that pay.
    pub fn reroute(&mut self, tree: &mut Tree, price: &Price) {
        let mut trial = tree.clone();
        self.regraft(&mut trial, price);
        self.reroot(&mut trial, price);
        self.cross(tree, &trial, price);
    }

    /// Straightens `tree` harder and harder, and keeps what is best of each stage.
    pub fn tauten(&mut self, tree: &mut Tree, price: &Price, stages: usize) {
        let mut taut = tree.clone();
        for stage in 0..stages {
            let strength = ((stage as f64 + self.rng.f64()) / stages as f64 * 4.0 + 0.5).exp();
            self.straighten(&mut taut, price, true, strength);
            self.reroot(&mut taut, price);
            self.rehang(&mut taut, price);
            self.cross(tree, &taut, price);
        }
    }

    /// One step of the walk: shakes a copy of `tree`, improves it, and adopts its better regions.
    pub fn step(&mut self, tree: &mut Tree, price: &Price) {
        let mut trial = tree.clone();
        let strength = (self.rng.f64() * 6.0 - 2.0).exp();
        let limited = !price.is_linear();
        match self.rng.u8(..if limited { 12 } else { 8 }) {
            0 if price.rate > 0.0 => self.regraft(&mut trial, price),
            1 if price.pins_wholes() => {
                self.reassign(tree, price);
                return self.reroot(tree, price);
            }
            0 | 1 => return self.rehang(tree, price),
            2 | 3 => self.move_wholes(&mut trial, price),
            4 | 5 if price.rate > 0.0 => self.distort_loads(&mut trial, price),
            6 | 7 => self.scramble(&mut trial, price),
            4 | 5 => self.straighten(&mut trial, price, false, strength),
            _ => self.straighten(&mut trial, price, true, strength),
        }
        self.reroot(&mut trial, price);
        if self.rng.u8(..2) == 1 {
            self.rehang(&mut trial, price);
        }
        self.cross(tree, &trial, price);
    }
}
