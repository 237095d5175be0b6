//! A plan as the solvers hold it, and its exact totals.

use std::ops::{Index, IndexMut};

use super::Measure;
use super::network::Network;

/// No edge, or no node.
pub(super) const NONE: u32 = u32::MAX;

/// For each node, the network's edge into it. Node 0 has [`NONE`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Tree(Vec<u32>);

impl Tree {
    pub fn empty(nodes: usize) -> Self {
        Self(vec![NONE; nodes])
    }

    pub fn base(&self, net: &Network, version: usize) -> usize {
        net.edge(self[version]).from as usize
    }

    /// The versions, each after its base. Versions that do not lead back to node 0 are left out.
    pub fn top_down(&self, net: &Network) -> Vec<u32> {
        Children::of(net, self).below(0)
    }

    /// The recreation cost of each node.
    pub fn recreation(&self, net: &Network) -> Vec<u128> {
        let mut costs = vec![0; net.nodes()];
        for version in self.top_down(net) {
            let edge = net.edge(self[version as usize]);
            costs[version as usize] = costs[edge.from as usize] + u128::from(edge.recreation);
        }
        costs
    }

    /// `None` if the edges hold a cycle.
    pub fn totals(&self, net: &Network) -> Option<Totals> {
        let order = self.top_down(net);
        let mut chains = vec![(0u128, 0u32); net.nodes()];
        let mut totals = Totals::default();
        for &version in &order {
            let edge = net.edge(self[version as usize]);
            let (above, links) = chains[edge.from as usize];
            let cost = above + u128::from(edge.recreation);
            chains[version as usize] = (cost, links + 1);
            totals.storage += u128::from(edge.storage);
            totals.sum += cost * u128::from(net.weights[version as usize]);
            totals.max = totals.max.max(cost);
            totals.depth = totals.depth.max(links.into());
        }
        (order.len() + 1 == net.nodes()).then_some(totals)
    }
}

impl Index<usize> for Tree {
    type Output = u32;

    fn index(&self, node: usize) -> &u32 {
        &self.0[node]
    }
}

impl IndexMut<usize> for Tree {
    fn index_mut(&mut self, node: usize) -> &mut u32 {
        &mut self.0[node]
    }
}

/// One value for each [`Measure`]: what a tree costs, or the most that it may cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct Totals {
    pub storage: u128,
    pub sum: u128,
    pub max: u128,
    pub depth: u128,
}

impl Totals {
    pub fn within(&self, limits: &Self) -> bool {
        Measure::ALL
            .iter()
            .all(|&measure| self[measure] <= limits[measure])
    }

    pub fn with(mut self, measure: Measure, value: u128) -> Self {
        match measure {
            Measure::Storage => self.storage = value,
            Measure::SumRecreation => self.sum = value,
            Measure::MaxRecreation => self.max = value,
            Measure::Depth => self.depth = value,
        }
        self
    }
}

impl Index<Measure> for Totals {
    type Output = u128;

    fn index(&self, measure: Measure) -> &u128 {
        match measure {
            Measure::Storage => &self.storage,
            Measure::SumRecreation => &self.sum,
            Measure::MaxRecreation => &self.max,
            Measure::Depth => &self.depth,
        }
    }
}

/// The children of each node, as lists that change in constant time.
pub(super) struct Children {
    first: Vec<u32>,
    next: Vec<u32>,
    previous: Vec<u32>,
}

impl Children {
    pub fn new(nodes: usize) -> Self {
        Self {
            first: vec![NONE; nodes],
            next: vec![NONE; nodes],
            previous: vec![NONE; nodes],
        }
    }

    pub fn of(net: &Network, tree: &Tree) -> Self {
        let mut children = Self::new(net.nodes());
        for version in net.versions().rev() {
            children.link(tree.base(net, version), version);
        }
        children
    }

    pub fn link(&mut self, base: usize, child: usize) {
        let next = std::mem::replace(&mut self.first[base], child as u32);
        (self.previous[child], self.next[child]) = (NONE, next);
        if next != NONE {
            self.previous[next as usize] = child as u32;
        }
    }

    pub fn unlink(&mut self, base: usize, child: usize) {
        let (previous, next) = (self.previous[child], self.next[child]);
        match previous {
            NONE => self.first[base] = next,
            _ => self.next[previous as usize] = next,
        }
        if next != NONE {
            self.previous[next as usize] = previous;
        }
    }

    pub fn iter(&self, node: usize) -> impl Iterator<Item = usize> {
        let some = |link: u32| (link != NONE).then_some(link as usize);
        std::iter::successors(some(self.first[node]), move |&child| some(self.next[child]))
    }

    /// The descendants of `node`, each after its base.
    pub fn below(&self, node: usize) -> Vec<u32> {
        let mut order: Vec<u32> = self.iter(node).map(|child| child as u32).collect();
        let mut next = 0;
        while let Some(&parent) = order.get(next) {
            order.extend(self.iter(parent as usize).map(|child| child as u32));
            next += 1;
        }
        order
    }
}

/// Disjoint sets of nodes.
pub(super) struct Sets(Vec<u32>);

impl Sets {
    pub fn new(nodes: usize) -> Self {
        Self((0..nodes as u32).collect())
    }

    pub fn find(&mut self, mut node: usize) -> usize {
        while self.0[node] as usize != node {
            self.0[node] = self.0[self.0[node] as usize];
            node = self.0[node] as usize;
        }
        node
    }

    /// Puts the set of `node` into the set of `other`, which keeps its name. False if they were one.
    pub fn join(&mut self, node: usize, other: usize) -> bool {
        let (node, other) = (self.find(node), self.find(other));
        self.0[node] = other as u32;
        node != other
    }
}
