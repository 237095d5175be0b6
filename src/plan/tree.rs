//! A plan as the solvers hold it, and its exact totals.

use std::ops::{Index, IndexMut};

use super::network::Network;
use super::{Edge, Measure};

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

    /// A copy of the edge into each node. The network's edges lie too far apart to visit at random.
    pub fn edges(&self, net: &Network) -> Vec<Edge> {
        std::iter::once(Edge::default())
            .chain(self.0[1..].iter().map(|&id| *net.edge(id)))
            .collect()
    }

    /// For each node its recreation cost and the edges on its chain. `None` if there is a cycle.
    pub fn chains(edges: &[Edge]) -> Option<Vec<(u128, u32)>> {
        let mut chains = vec![(0, NONE); edges.len()];
        chains[0].1 = 0;
        let mut path = Vec::new();
        for mut node in 1..edges.len() {
            while chains[node].1 == NONE {
                if path.len() == edges.len() {
                    return None;
                }
                path.push(node);
                node = edges[node].from as usize;
            }
            while let Some(below) = path.pop() {
                let (cost, links) = chains[node];
                chains[below] = (cost + u128::from(edges[below].recreation), links + 1);
                node = below;
            }
        }
        Some(chains)
    }

    /// `None` if the edges hold a cycle.
    pub fn totals(&self, net: &Network) -> Option<Totals> {
        let edges = self.edges(net);
        let mut totals = Totals::default();
        for ((edge, &weight), (cost, links)) in
            edges.iter().zip(&net.weights).zip(Self::chains(&edges)?)
        {
            totals.storage += u128::from(edge.storage);
            totals.sum += cost * u128::from(weight);
            totals.max = totals.max.max(cost);
            totals.depth = totals.depth.max(links.saturating_sub(1).into());
        }
        Some(totals)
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
