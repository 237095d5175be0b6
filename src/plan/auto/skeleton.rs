//! The undirected forest on which the dynamic program works.
//!
//! It holds every edge of the plan between versions that are free to change, so the plan itself
//! is always among the solutions. Cheap edges, picked with some chance, join its pieces.

use fastrand::Rng;

use super::price::{Layout, Price};
use crate::plan::live::ordered;
use crate::plan::network::{Network, group};
use crate::plan::tree::{NONE, Sets};

/// How many of the edges into a version are looked at for joining, and how many are tried.
const LOOKED_AT: usize = 24;
const TRIED: usize = 2;

pub(super) struct Skeleton {
    /// The free versions, tree after tree, each after its parent.
    pub order: Vec<u32>,
    /// [`NONE`] for the root of a tree and for a frozen node.
    pub parent: Vec<u32>,
    first: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Skeleton {
    pub fn new(
        net: &Network,
        layout: &Layout,
        frozen: &[bool],
        price: &Price,
        rng: &mut Rng,
    ) -> Self {
        let nodes = net.nodes();
        let mut pairs = Vec::with_capacity(nodes);
        // The top of each version's piece of the plan.
        let mut piece = vec![NONE; nodes];
        for &version in &layout.order {
            let (node, base) = (
                version as usize,
                layout.edges[version as usize].from as usize,
            );

            if frozen[base] && !frozen[node] {
                piece[node] = version;
            } else if !frozen[node] {
                piece[node] = piece[base];
                pairs.push((base as u32, version));
            }
        }

        let whole = layout.wholes();
        // Joined, two clusters would give up one of their whole versions to save its surcharge.
        let apart =
            price.pins_wholes() && net.versions().any(|v| !frozen[v] && whole[v] as usize == v);
        let noise = 4.0 * rng.f64().powi(2);
        let mut joins = Vec::new();
        for version in net.versions().filter(|&version| !frozen[version]) {
            let crossing = net.briefs(version).take(LOOKED_AT).filter(|(_, edge)| {
                let from = edge.from as usize;
                piece[from] != NONE
                    && piece[from] != piece[version]
                    && (!apart || whole[from] == whole[version])
            });
            joins.extend(crossing.take(TRIED).map(|(_, edge)| {
                let cost = (f64::from(edge.storage) + 1.0) * (1.0 + noise * rng.f64()).powi(2);
                (ordered(cost), edge.from, version as u32)
            }));
        }
        joins.sort_unstable_by_key(|&(cost, ..)| cost);
        let mut sets = Sets::new(nodes);
        for (_, from, to) in joins {
            if sets.join(piece[from as usize] as usize, piece[to as usize] as usize) {
                pairs.push((from, to));
            }
        }

        let (first, neighbours) = group(nodes, pairs.iter().flat_map(|&(a, b)| [(a, b), (b, a)]));
        let mut skeleton = Self {
            order: Vec::new(),
            parent: vec![NONE; nodes],
            first,
            neighbours,
        };
        let (mut order, mut stack) = (Vec::with_capacity(nodes), Vec::new());
        for &root in &layout.order {
            if frozen[root as usize] || skeleton.parent[root as usize] != NONE {
                continue;
            }
            stack.push(root);
            while let Some(node) = stack.pop() {
                order.push(node);
                let start = stack.len();
                stack.extend(skeleton.children(node as usize).map(|child| child as u32));
                stack[start..]
                    .iter()
                    .for_each(|&child| skeleton.parent[child as usize] = node);
            }
        }
        skeleton.order = order;
        skeleton
    }

    pub fn children(&self, node: usize) -> impl Iterator<Item = usize> {
        let around = &self.neighbours[self.first[node] as usize..self.first[node + 1] as usize];
        around
            .iter()
            .filter(move |&&other| other != self.parent[node])
            .map(|&child| child as usize)
    }

    pub fn trees(&self) -> impl Iterator<Item = &[u32]> {
        self.order
            .chunk_by(|_, &next| self.parent[next as usize] != NONE)
    }
}
