//! Prim's minimum spanning tree: problem 1 on an undirected graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::network::Network;
use super::tree::Tree;

pub(super) fn spanning_tree(net: &Network) -> Tree {
    let mut tree = Tree::empty(net.nodes());
    let mut done = vec![false; net.nodes()];
    let mut queue = BinaryHeap::from([Reverse((0, 0, 0))]);
    while let Some(Reverse((_, _, node))) = queue.pop() {
        if std::mem::replace(&mut done[node], true) {
            continue;
        }
        for (id, edge) in net.outgoing(node) {
            let to = edge.to as usize;
            // The edges into a version are numbered by storage, so the lower id is the cheaper.
            if !done[to] && id < tree[to] {
                tree[to] = id;
                queue.push(Reverse((edge.storage, edge.recreation, to)));
            }
        }
    }
    tree
}
