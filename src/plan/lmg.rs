//! Local move greedy (the paper's section 4.1), for problems 3 and 5.
//!
//! Starts from the tree of least storage. Each round takes the edge of the shortest path tree with
//! the highest ρ: the fall in the sum of recreation costs over the rise in storage. Unlike the
//! paper's loop, it passes over a move that would overshoot the budget.

use std::collections::BinaryHeap;

use super::live::{LiveTree, ordered};
use super::network::Network;
use super::tree::{Children, Tree};

/// The edges that LMG takes within `budget`, in order.
pub(super) fn moves(net: &Network, budget: u128) -> Vec<u32> {
    let spt = net.fastest();
    let spt_children = Children::of(net, spt);
    let mut live = LiveTree::new(net, net.smallest().clone());
    let rho = |live: &LiveTree, version: usize| {
        let (gain, storage) = (live.gain(spt[version]), live.storage_with(spt[version]));
        let rise = storage.saturating_sub(live.storage) as f64;
        (gain > 0.0 && storage <= budget).then(|| (ordered(gain / rise), version))
    };

    // No version's ρ is above its highest entry, so an entry that is up to date is the maximum.
    let mut queue: BinaryHeap<_> = net.versions().filter_map(|v| rho(&live, v)).collect();
    let mut highest = vec![None; net.nodes()];
    queue
        .iter()
        .for_each(|&entry| highest[entry.1] = Some(entry));
    let mut taken = Vec::new();
    while let Some(entry @ (_, version)) = queue.pop() {
        if highest[version].take_if(|known| *known == entry).is_none() {
            continue;
        }
        let now = rho(&live, version);
        if now != Some(entry) {
            highest[version] = now;
            queue.extend(now);
            continue;
        }
        taken.push(spt[version]);
        let moved = live.take(spt[version]);
        // ρ rises where the base has become faster, and where more weight now hangs.
        let faster = moved
            .iter()
            .flat_map(|&node| spt_children.iter(node as usize));
        for other in faster.chain(live.chain(version)) {
            let now = rho(&live, other);
            if now > highest[other] {
                highest[other] = now;
                queue.extend(now);
            }
        }
    }
    taken
}

/// The tree after `moves`.
pub(super) fn replay(net: &Network, moves: &[u32]) -> Tree {
    let mut tree = net.smallest().clone();
    for &id in moves {
        tree[net.edge(id).to as usize] = id;
    }
    tree
}
