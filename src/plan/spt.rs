//! The shortest path tree (problem 2), by Dijkstra's algorithm.

use super::mca;
use super::network::Network;
use super::queue::Queue;
use super::tree::Tree;

/// The least recreation cost of each node.
pub(super) fn distances(net: &Network) -> Vec<u128> {
    let mut distances = vec![u128::MAX; net.nodes()];
    distances[0] = 0;
    let mut queue = Queue::starting_at_root(net.nodes());
    while let Some(node) = queue.pop() {
        let distance = distances[node];
        for (_, edge) in net.outgoing(node) {
            let (to, through) = (edge.to as usize, distance + u128::from(edge.recreation));
            if through < distances[to] {
                distances[to] = through;
                queue.lower(to, through);
            }
        }
    }
    distances
}

/// Of all shortest path trees, the one with the least storage.
pub(super) fn shortest_path_tree(net: &Network) -> Tree {
    let distances = net.distances();
    let cost = mca::storage_first(net);
    let tree = mca::arborescence(net, |edge| {
        let through = distances[edge.from as usize] + u128::from(edge.recreation);
        cost(edge).filter(|_| through == distances[edge.to as usize])
    });
    tree.expect("every version is reachable, so a shortest path leads to it")
}
