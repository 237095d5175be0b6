//! Modified Prim (the paper's section 4.2), for problems 4 and 6.
//!
//! Grows a tree by the edge of least storage that keeps its version within the bound, and moves a
//! version already in the tree to a new base when that costs no more in storage or recreation.
//! Beyond the paper's pseudocode: such a move updates the descendants and never closes a cycle,
//! and a version that the growth could not reach is attached by its shortest path.

use super::network::Network;
use super::queue::Queue;
use super::task::UNBOUNDED;
use super::tree::{Children, NONE, Tree};

/// A tree with every recreation cost within `theta` and no more than `depth` deltas in a chain.
/// Where it finds none, the tree that it returns breaks a bound.
pub(super) fn modified_prim(net: &Network, theta: u128, depth: u128) -> Tree {
    let mut tree = Tree::empty(net.nodes());
    let mut children = Children::new(net.nodes());
    let mut in_tree = vec![false; net.nodes()];
    // The paper's l: the storage of the edge in.
    let mut storage = vec![u64::MAX; net.nodes()];
    // The paper's d: recreation cost, and beside it the edges on the chain.
    let mut chains = vec![(0u128, 0u128); net.nodes()];
    let extend = |(cost, links): (u128, u128), id: u32| {
        (cost + u128::from(net.edge(id).recreation), links + 1)
    };
    let by_hops = theta == UNBOUNDED && depth != UNBOUNDED;

    let mut queue = Queue::starting_at_root(net.nodes());
    while let Some(node) = queue.pop() {
        in_tree[node] = true;
        if node != 0 {
            children.link(tree.base(net, node), node);
            chains[node] = extend(chains[tree.base(net, node)], tree[node]);
        }
        for (id, edge) in net.outgoing(node) {
            let to = edge.to as usize;
            if edge.storage > storage[to] {
                continue;
            }
            let (cost, links) = extend(chains[node], id);
            if !in_tree[to] {
                if cost <= theta && links - 1 <= depth {
                    (tree[to], storage[to]) = (id, edge.storage);
                    queue.lower(to, edge.storage);
                }
            } else if (by_hops || cost <= chains[to].0)
                && (depth == UNBOUNDED || links <= chains[to].1)
                && !hangs_from(net, &tree, &chains, node, to)
            {
                children.unlink(tree.base(net, to), to);
                children.link(node, to);
                (tree[to], storage[to]) = (id, edge.storage);
                chains[to] = (cost, links);
                for below in children.below(to).into_iter().map(|below| below as usize) {
                    chains[below] = extend(chains[tree.base(net, below)], tree[below]);
                }
            }
        }
    }

    if in_tree.contains(&false) {
        graft(
            net,
            &mut tree,
            if by_hops {
                &net.shallowest
            } else {
                net.fastest()
            },
        );
    }
    tree
}

fn hangs_from(
    net: &Network,
    tree: &Tree,
    chains: &[(u128, u128)],
    node: usize,
    top: usize,
) -> bool {
    let mut node = node;
    while chains[node].1 > chains[top].1 && chains[node].0 >= chains[top].0 {
        node = tree.base(net, node);
    }
    node == top
}

/// Gives each version without an edge its whole path in `paths`.
fn graft(net: &Network, tree: &mut Tree, paths: &Tree) {
    let missing: Vec<usize> = net
        .versions()
        .filter(|&version| tree[version] == NONE)
        .collect();
    let mut grafted = vec![false; net.nodes()];
    for mut node in missing {
        while node != 0 && !std::mem::replace(&mut grafted[node], true) {
            tree[node] = paths[node];
            node = paths.base(net, node);
        }
    }
}
