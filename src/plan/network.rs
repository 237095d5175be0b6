//! A cost graph, checked and indexed for the solvers.
//!
//! Every version is reachable, no total can overflow, and the edges into each version lie together,
//! least storage first. Solvers name an edge by its position here.

use std::cell::OnceCell;
use std::ops::Range;

use super::tree::{NONE, Tree};
use super::{CostGraph, Edge, Measure, PlanError, mca, prim, spt};

/// Below this size, a pass over the graph takes about a millisecond.
pub(super) const SMALL: usize = 120_000;

pub(super) struct Network<'a> {
    pub graph: &'a CostGraph,
    pub edges: Vec<Edge>,
    /// For each edge, its index in `graph`.
    pub indexes: Vec<u32>,
    /// By node; node 0 weighs nothing.
    pub weights: Vec<u64>,
    first_in: Vec<u32>,
    first_out: Vec<u32>,
    outgoing: Vec<u32>,
    /// A tree of the least depth.
    pub shallowest: Tree,
    smallest: OnceCell<Tree>,
    distances: OnceCell<Vec<u128>>,
    floors: OnceCell<Vec<f64>>,
    fastest: OnceCell<Tree>,
    least: [OnceCell<u128>; 4],
    briefs: OnceCell<Vec<Brief>>,
}

/// An edge in half the bytes, to seven digits. A pass over all edges is bound by memory, and this is
/// enough to rule most of them out.
pub(super) struct Brief {
    pub from: u32,
    pub storage: f32,
    pub recreation: f32,
}

/// A cost worked out from briefs is below the true one times this.
pub(super) const BRIEF_ERROR: f64 = 1.0 + 1e-6;

impl<'a> Network<'a> {
    pub fn new(graph: &'a CostGraph) -> Result<Self, PlanError> {
        check_shape(graph)?;
        let nodes = graph.versions + 1;
        let usable = graph
            .edges
            .iter()
            .zip(0..)
            .filter(|(edge, _)| edge.from != edge.to);
        let (first_in, mut indexes) = group(nodes, usable.map(|(edge, index)| (edge.to, index)));
        let mut edges = Vec::with_capacity(indexes.len());
        let mut keyed = Vec::new();
        for range in first_in.windows(2) {
            let incoming = &mut indexes[range[0] as usize..range[1] as usize];
            keyed.clear();
            keyed.extend(
                incoming
                    .iter()
                    .map(|&index| (graph.edges[index as usize], index)),
            );
            keyed.sort_unstable_by_key(|(edge, index)| (edge.storage, edge.recreation, *index));
            for (slot, &(edge, index)) in incoming.iter_mut().zip(&keyed) {
                *slot = index;
                edges.push(edge);
            }
        }
        let (first_out, outgoing) = group(nodes, edges.iter().map(|edge| edge.from).zip(0..));
        let mut weights = vec![0];
        match &graph.weights {
            Some(given) => weights.extend(given),
            None => weights.resize(nodes, 1),
        }
        let mut network = Self {
            graph,
            edges,
            indexes,
            weights,
            first_in,
            first_out,
            outgoing,
            shallowest: Tree::empty(0),
            smallest: OnceCell::new(),
            distances: OnceCell::new(),
            floors: OnceCell::new(),
            fastest: OnceCell::new(),
            least: Default::default(),
            briefs: OnceCell::new(),
        };
        network.shallowest = network.breadth_first()?;
        network.check_overflow()?;
        Ok(network)
    }

    /// The versions and node 0.
    pub fn nodes(&self) -> usize {
        self.weights.len()
    }

    /// About what one step of a search costs, counted in edges.
    pub fn size(&self) -> usize {
        self.edges.len() + 20 * self.nodes()
    }

    pub fn is_small(&self) -> bool {
        self.size() < SMALL
    }

    pub fn versions(&self) -> Range<usize> {
        1..self.nodes()
    }

    pub fn edge(&self, id: u32) -> &Edge {
        &self.edges[id as usize]
    }

    pub fn incoming_ids(&self, node: usize) -> Range<u32> {
        self.first_in[node]..self.first_in[node + 1]
    }

    /// The edges into `node`, least storage first.
    pub fn incoming(&self, node: usize) -> impl Iterator<Item = (u32, &Edge)> {
        let ids = self.incoming_ids(node);
        ids.clone()
            .zip(&self.edges[ids.start as usize..ids.end as usize])
    }

    pub fn outgoing(&self, node: usize) -> impl Iterator<Item = (u32, &Edge)> {
        let ids = &self.outgoing[self.first_out[node] as usize..self.first_out[node + 1] as usize];
        ids.iter().map(|&id| (id, self.edge(id)))
    }

    /// A tree of the least storage.
    pub fn smallest(&self) -> &Tree {
        self.smallest.get_or_init(|| {
            if self.graph.undirected {
                prim::spanning_tree(self)
            } else {
                mca::least_storage(self)
            }
        })
    }

    /// The least recreation cost of each node.
    pub fn distances(&self) -> &[u128] {
        self.distances.get_or_init(|| spt::distances(self))
    }

    /// The same in floating point.
    pub fn floors(&self) -> &[f64] {
        self.floors
            .get_or_init(|| self.distances().iter().map(|&least| least as f64).collect())
    }

    /// A tree in which every version has its least recreation cost.
    pub fn fastest(&self) -> &Tree {
        self.fastest.get_or_init(|| spt::shortest_path_tree(self))
    }

    /// The least value of `measure` over all trees.
    pub fn least(&self, measure: Measure) -> u128 {
        *self.least[measure as usize].get_or_init(|| {
            let tree = match measure {
                Measure::Storage => self.smallest(),
                Measure::SumRecreation | Measure::MaxRecreation => self.fastest(),
                Measure::Depth => &self.shallowest,
            };
            tree.totals(self).map_or(0, |totals| totals[measure])
        })
    }

    /// The edges into `node` in brief, in the order of [`Self::incoming`].
    pub fn briefs(&self, node: usize) -> impl Iterator<Item = (u32, &Brief)> {
        let brief = |edge: &Edge| Brief {
            from: edge.from,
            storage: edge.storage as f32,
            recreation: edge.recreation as f32,
        };
        let briefs = self
            .briefs
            .get_or_init(|| self.edges.iter().map(brief).collect());
        let ids = self.incoming_ids(node);
        ids.clone()
            .zip(&briefs[ids.start as usize..ids.end as usize])
    }

    fn breadth_first(&self) -> Result<Tree, PlanError> {
        let mut tree = Tree::empty(self.nodes());
        let mut queue = vec![0];
        let mut next = 0;
        while next < queue.len() && queue.len() < self.nodes() {
            for (id, edge) in self.outgoing(queue[next]) {
                if tree[edge.to as usize] == NONE {
                    tree[edge.to as usize] = id;
                    queue.push(edge.to as usize);
                }
            }
            next += 1;
        }
        match self.versions().find(|&version| tree[version] == NONE) {
            Some(version) => Err(PlanError::Unreachable {
                version: version as u32,
            }),
            None => Ok(tree),
        }
    }

    fn check_overflow(&self) -> Result<(), PlanError> {
        let slowest = |v| {
            self.incoming(v)
                .map(|(_, edge)| edge.recreation)
                .max()
                .unwrap_or(0)
        };
        let longest_chain: u128 = self.versions().map(|v| u128::from(slowest(v))).sum();
        let weight: u128 = self.weights.iter().map(|&weight| u128::from(weight)).sum();
        longest_chain
            .checked_mul(weight)
            .map(drop)
            .ok_or(PlanError::Overflow)
    }
}

/// The checks that come before any table with one entry per version is allocated.
fn check_shape(graph: &CostGraph) -> Result<(), PlanError> {
    let versions = graph.versions;
    if graph.edges.len() >= (NONE / 2) as usize {
        return Err(PlanError::Unsupported(
            "a graph has fewer than 2^31 edges".into(),
        ));
    }
    let outside = |edge: &&Edge| edge.to == 0 || edge.from.max(edge.to) as usize > versions;
    if let Some(&Edge { from, to, .. }) = graph.edges.iter().find(outside) {
        return Err(PlanError::InvalidEdge { from, to, versions });
    }
    if let Some(version) = first_without_edge(graph) {
        return Err(PlanError::Unreachable { version });
    }
    for (what, list) in [("weights", &graph.weights), ("sizes", &graph.sizes)] {
        if let Some(found) = list
            .as_ref()
            .map(Vec::len)
            .filter(|&found| found != versions)
        {
            return Err(PlanError::WrongLength {
                what,
                found,
                versions,
            });
        }
    }
    Ok(())
}

/// The lowest version that no edge leads to. Memory follows the edges, whatever ids they name.
pub(super) fn first_without_edge(graph: &CostGraph) -> Option<u32> {
    let mut stored = vec![false; graph.versions.min(graph.edges.len() + 1) + 1];
    for edge in &graph.edges {
        if let Some(slot) = stored.get_mut(edge.to as usize) {
            *slot = true;
        }
    }
    (1..stored.len())
        .find(|&version| !stored[version])
        .map(|version| version as u32)
}

/// Groups `(key, item)` pairs by key, keeping their order: the items of key `k` are
/// `items[first[k]..first[k + 1]]`. Returns `(first, items)`.
pub(super) fn group(
    keys: usize,
    pairs: impl Iterator<Item = (u32, u32)> + Clone,
) -> (Vec<u32>, Vec<u32>) {
    let mut first = vec![0u32; keys + 2];
    for (key, _) in pairs.clone() {
        first[key as usize + 2] += 1;
    }
    for key in 1..first.len() {
        first[key] += first[key - 1];
    }
    let mut items = vec![0; first[keys + 1] as usize];
    for (key, item) in pairs {
        let next = &mut first[key as usize + 1];
        items[*next as usize] = item;
        *next += 1;
    }
    first.pop();
    (first, items)
}
