//! Git's heuristic (the paper's section 4.4 and appendix).
//!
//! Takes the versions largest first. Each picks, from a sliding window of earlier ones, the base
//! with the least delta size over remaining depth, and that base then stays in the window longer.
//! Only the graph's edges are on offer.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::network::Network;
use super::tree::{NONE, Tree};

/// Git's default.
pub(super) const DEFAULT_DEPTH: u32 = 50;

pub(super) fn git_heuristic(net: &Network, window_size: usize, max_depth: u32) -> Tree {
    let mut whole = vec![NONE; net.nodes()];
    for (id, edge) in net.outgoing(0) {
        whole[edge.to as usize] = whole[edge.to as usize].min(id);
    }
    let mut order: Vec<usize> = net.versions().collect();
    order.sort_by_cached_key(|&version| {
        Reverse(match &net.graph.sizes {
            Some(sizes) => sizes[version - 1],
            None if whole[version] == NONE => 0,
            None => net.edge(whole[version]).storage,
        })
    });

    let mut tree = net.shallowest.clone();
    let mut depths = vec![0; net.nodes()];
    let mut window = Window {
        entered: vec![None; net.nodes()],
        queue: BTreeMap::new(),
        clock: 0,
    };
    for version in order {
        let biased = net
            .incoming(version)
            // A delta is of use only if it is smaller than the whole form.
            .take_while(|&(id, _)| id != whole[version])
            .map(|(id, edge)| (id, edge.storage, edge.from as usize))
            .filter(|&(_, _, base)| window.entered[base].is_some() && depths[base] < max_depth)
            .map(|(id, size, base)| (size as f64 / f64::from(max_depth - depths[base]), id, base))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((_, id, base)) = biased {
            (tree[version], depths[version]) = (id, depths[base] + 1);
            window.push(version);
            window.push(base);
        } else if whole[version] != NONE {
            tree[version] = whole[version];
            window.push(version);
        }
        // A version with neither keeps its shallowest edge, and stays out of the window so that
        // it cannot close a cycle.
        window.trim(window_size);
    }
    tree
}

struct Window {
    entered: Vec<Option<u64>>,
    queue: BTreeMap<u64, usize>,
    clock: u64,
}

impl Window {
    /// Adds `version` at the end, or moves it there.
    fn push(&mut self, version: usize) {
        self.clock += 1;
        if let Some(earlier) = self.entered[version].replace(self.clock) {
            self.queue.remove(&earlier);
        }
        self.queue.insert(self.clock, version);
    }

    fn trim(&mut self, size: usize) {
        while self.queue.len() > size
            && let Some((_, oldest)) = self.queue.pop_first()
        {
            self.entered[oldest] = None;
        }
    }
}
