//! One cost for storage and recreation together, and a tree laid out for passes that lower it.

use fastrand::Rng;

use crate::plan::Edge;
use crate::plan::network::{Network, group};
use crate::plan::task::{Task, UNBOUNDED};
use crate::plan::tree::Tree;

/// The search minimises `storage + rate * sum of recreation`, within limits on every chain.
#[derive(Debug, Clone, Copy)]
pub(super) struct Price {
    /// What one unit of recreation is worth in storage.
    pub rate: f64,
    /// Either 0, or so high a charge on each whole form that their number stays as it is. That lets
    /// a search spend on faster deltas what is too little for another whole version.
    pub surcharge: f64,
    /// What sweeps add to the recreation cost of each edge, to steer towards fewer of them.
    pub per_link: f64,
    pub max: f64,
    /// The most edges on a chain: one more than the depth.
    pub links: u32,
}

impl Price {
    pub fn new(task: &Task, rate: f64) -> Self {
        let max = if task.limits.max == UNBOUNDED {
            f64::INFINITY
        } else {
            task.limits.max as f64
        };
        let links = u32::try_from(task.limits.depth)
            .unwrap_or(u32::MAX)
            .saturating_add(1);
        Self {
            rate,
            surcharge: 0.0,
            per_link: 0.0,
            max,
            links,
        }
    }

    pub fn storage(&self, edge: &Edge) -> f64 {
        edge.storage as f64 + if edge.from == 0 { self.surcharge } else { 0.0 }
    }

    pub fn length(&self, chain: Chain) -> f64 {
        chain.cost + self.per_link * f64::from(chain.links)
    }

    pub fn pins_wholes(&self) -> bool {
        self.surcharge > 0.0
    }

    pub fn limits_max(&self) -> bool {
        self.max.is_finite()
    }

    pub fn limits_links(&self) -> bool {
        self.links != u32::MAX
    }

    /// With no limit on chains, cost is linear in the chains.
    pub fn is_linear(&self) -> bool {
        !self.limits_max() && !self.limits_links()
    }

    pub fn allows(&self, chain: Chain) -> bool {
        chain.cost <= self.max && chain.links <= self.links
    }
}

/// The recreation cost and the number of edges along a path.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Chain {
    pub cost: f64,
    pub links: u32,
}

impl Chain {
    pub fn then(self, edge: &Edge) -> Self {
        Self {
            cost: self.cost + edge.recreation as f64,
            links: self.links + 1,
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            cost: self.cost + other.cost,
            links: self.links + other.links,
        }
    }

    /// The worse of each.
    pub fn max(self, other: Self) -> Self {
        Self {
            cost: self.cost.max(other.cost),
            links: self.links.max(other.links),
        }
    }
}

/// A tree with what hangs above and below each node.
pub(super) struct Layout {
    /// The versions in depth-first order, with siblings shuffled.
    pub order: Vec<u32>,
    /// Each node's place in that order, counted from 1. Node 0 has place 0.
    pub place: Vec<u32>,
    /// The edge into each node. A copy, since the network's edges lie far apart.
    pub edges: Vec<Edge>,
    /// The path from node 0.
    pub chain: Vec<Chain>,
    /// The weight of a version and its descendants.
    pub load: Vec<f64>,
    /// The longest paths down.
    pub height: Vec<Chain>,
}

impl Layout {
    pub fn new(net: &Network, tree: &Tree, weights: &[f64], rng: &mut Rng) -> Self {
        let nodes = net.nodes();
        let edges = tree.edges(net);
        let (first, mut children) =
            group(nodes, edges[1..].iter().map(|edge| (edge.from, edge.to)));
        let mut order = Vec::with_capacity(nodes);
        let mut place = vec![0; nodes];
        let mut chain = vec![Chain::default(); nodes];
        let mut stack = vec![0];
        while let Some(node) = stack.pop() {
            let node = node as usize;
            if node != 0 {
                order.push(node as u32);
                place[node] = order.len() as u32;
                chain[node] = chain[edges[node].from as usize].then(&edges[node]);
            }
            let children = &mut children[first[node] as usize..first[node + 1] as usize];
            // The whole versions are only mirrored, which keeps neighbours close in memory.
            if node != 0 {
                rng.shuffle(children);
            } else if rng.bool() {
                children.reverse();
            }
            stack.extend_from_slice(children);
        }
        let mut load = weights.to_vec();
        let mut height = vec![Chain::default(); nodes];
        for &version in order.iter().rev() {
            let (version, edge) = (version as usize, &edges[version as usize]);
            let base = edge.from as usize;
            load[base] += load[version];
            height[base] = height[base].max(height[version].then(edge));
        }
        Self {
            order,
            place,
            edges,
            chain,
            load,
            height,
        }
    }

    /// The whole version at the top of each version's chain.
    pub fn wholes(&self) -> Vec<u32> {
        let mut wholes = vec![0; self.edges.len()];
        for &version in &self.order {
            let base = self.edges[version as usize].from as usize;
            wholes[version as usize] = if base == 0 { version } else { wholes[base] };
        }
        wholes
    }

    /// One version's share of the priced cost: infinite if its chain breaks a limit.
    pub fn cost(&self, net: &Network, price: &Price, version: usize) -> f64 {
        let chain = self.chain[version];
        if !price.allows(chain) {
            return f64::INFINITY;
        }
        price.storage(&self.edges[version]) + price.rate * net.weights[version] as f64 * chain.cost
    }
}
