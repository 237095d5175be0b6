//! The cost graph of a history, worked out from its edit commands without making a file.
//!
//! A delta costs the bytes of the cells that its base lacks, plus a little for each edit between
//! the two. Recreation cost equals storage cost.

use super::History;
use super::table::Occupied;
use crate::plan::CostGraph;

const BYTES_PER_EDIT: u64 = 24;
/// As in the paper, large deltas are left out: here, from this share of the whole version on.
/// Deltas between a parent and its child always stay.
const LARGEST_SHARE: f64 = 0.4;

impl History {
    /// Version `i` of the history is node `i + 1`. Each delta has its own cost in each direction.
    pub fn cost_graph(&self) -> CostGraph {
        self.graph(false)
    }

    /// Each pair of versions has one edge, which costs as much as both directions together.
    /// [`CostGraph::make_undirected`] makes it usable both ways.
    pub fn undirected_cost_graph(&self) -> CostGraph {
        self.graph(true)
    }

    fn graph(&self, undirected: bool) -> CostGraph {
        let versions = &self.versions;
        let mut neighbours = vec![Vec::new(); versions.len()];
        let mut touched = vec![Occupied::default(); versions.len()];
        for (child, version) in versions.iter().enumerate() {
            if let Some(parent) = version.parent {
                neighbours[parent].push(child);
                neighbours[child].push(parent);
            }
            version
                .edits
                .iter()
                .for_each(|edit| touched[child].set(edit, true));
        }
        let sizes: Vec<u64> = versions
            .iter()
            .map(|v| self.layout.bytes(&v.occupied))
            .collect();

        let mut graph = CostGraph::new(versions.len());
        let mut stack = Vec::new();
        for (to, target) in versions.iter().enumerate() {
            graph.add_edge(0, to as u32 + 1, sizes[to], sizes[to]);
            stack.push((to, to, 0, 0, Occupied::default()));
            while let Some((node, previous, hops, edits, changed)) = stack.pop() {
                for &from in neighbours[node]
                    .iter()
                    .filter(|&&next| next != previous && hops < self.hops)
                {
                    let child = from.max(node);
                    let changed = changed.union(&touched[child]);
                    let edits = edits + versions[child].edits.len() as u64;
                    let shared = self.layout.bytes(&target.occupied.without(&changed));
                    let delta = |version: usize| sizes[version] - shared + edits * BYTES_PER_EDIT;
                    let cost = if undirected {
                        delta(to) + delta(from)
                    } else {
                        delta(to)
                    };
                    let small = |version: usize| {
                        (delta(version) as f64) < LARGEST_SHARE * sizes[version] as f64
                    };
                    if (hops == 0 || small(to)) && !(undirected && from > to) {
                        graph.add_edge(from as u32 + 1, to as u32 + 1, cost, cost);
                    }
                    stack.push((from, node, hops + 1, edits, changed));
                }
            }
        }
        graph
    }
}
