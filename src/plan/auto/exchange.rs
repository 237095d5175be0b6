//! Edge exchange: a version takes a new base, and the path above it is reversed to hang from it.
//!
//! This finds the shortcuts that enter a long chain from a side branch, at every level of the tree
//! in one pass. It is for prices without limits on chains. There, exchanges whose cycles share no
//! edge do not affect one another, so each gains just what it expects.

use super::price::{Layout, Price};
use crate::plan::live::ordered;
use crate::plan::network::Network;
use crate::plan::tree::{NONE, Tree};

/// How many of the edges into a version are tried, and the longest path reversed for each.
const TRIED: usize = 5;
const LONGEST: usize = 48;

pub(super) fn exchange(net: &Network, tree: &mut Tree, layout: &Layout, price: &Price) {
    let base = |version: usize| layout.edges[version].from as usize;
    let mut back = vec![NONE; net.nodes()];
    let mut size = vec![1; net.nodes()];
    for &version in layout.order.iter().rev() {
        size[base(version as usize)] += size[version as usize];
        for (id, brief) in net.briefs(version as usize) {
            if base(brief.from as usize) == version as usize {
                back[brief.from as usize] = back[brief.from as usize].min(id);
            }
        }
    }
    let holds =
        |top: usize, node: usize| layout.place[node].wrapping_sub(layout.place[top]) < size[top];

    // Each is a change in cost, the new edge, and the top of the path to reverse.
    let mut gains = Vec::new();
    for version in net.versions() {
        let mut best = (0.0, NONE, 0);
        for (first, entry) in net
            .incoming(version)
            .take(TRIED)
            .filter(|(_, edge)| edge.from != 0)
        {
            let from = entry.from as usize;
            let (mut node, mut edge) = (version, entry);
            let (mut change, mut cost, mut below) = (0.0, layout.chain[from].cost, 0.0);
            for _ in 0..LONGEST {
                if holds(node, from) || price.pins_wholes() && base(node) == 0 {
                    break;
                }
                cost += edge.recreation as f64;
                change += price.storage(edge) - price.storage(&layout.edges[node]);
                change +=
                    price.rate * (layout.load[node] - below) * (cost - layout.chain[node].cost);
                if change < best.0 {
                    best = (change, first, node);
                }
                if back[node] == NONE {
                    break;
                }
                (edge, below, node) = (net.edge(back[node]), layout.load[node], base(node));
            }
        }
        if best.1 != NONE {
            gains.push((ordered(best.0), best.1, best.2));
        }
    }

    gains.sort_unstable();
    let mut used = vec![false; net.nodes()];
    let mut cycle = Vec::new();
    let mut work = 8 * net.nodes();
    for (_, first, top) in gains {
        let entry = net.edge(first);
        let (mut a, mut b) = (entry.from as usize, entry.to as usize);
        cycle.clear();
        while a != b {
            let later = if layout.place[a] > layout.place[b] {
                &mut a
            } else {
                &mut b
            };
            if used[*later] {
                break;
            }
            cycle.push(*later);
            *later = base(*later);
        }
        if a == b {
            cycle.iter().for_each(|&node| used[node] = true);
            let mut node = entry.to as usize;
            tree[node] = first;
            while node != top {
                tree[base(node)] = back[node];
                node = base(node);
            }
        }
        let Some(left) = work.checked_sub(cycle.len()) else {
            break;
        };
        work = left;
    }
}
