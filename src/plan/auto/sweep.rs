//! Re-parenting on the full graph: one pass gives every version its best base.
//!
//! A version may pick any base that comes before it in a depth-first order. That cannot close a
//! cycle, and in either direction through the order, the base's chain and the version's load are
//! exact when it picks. So every move lowers the priced cost by just what it expects.

use fastrand::Rng;

use super::price::{Chain, Layout, Price};
use crate::plan::network::Network;
use crate::plan::tree::Tree;

/// Sweeps down and up until nothing moves, at most `passes` times.
pub(super) fn settle(net: &Network, tree: &mut Tree, price: &Price, passes: u32, rng: &mut Rng) {
    for pass in 0..passes {
        let layout = Layout::new(net, tree, rng);
        let moved = if pass % 2 == 0 {
            down(net, tree, layout, price)
        } else {
            up(net, tree, layout, price)
        };
        if !moved && pass > 0 {
            break;
        }
    }
}

/// Bases first, so that a version sees the faster chains that this pass has made.
pub(super) fn down(net: &Network, tree: &mut Tree, mut layout: Layout, price: &Price) -> bool {
    let mut moved = false;
    for place in 0..layout.order.len() {
        let version = layout.order[place] as usize;
        moved |= pick(net, tree, &mut layout, price, version);
        let edge = &layout.edges[version];
        layout.chain[version] = layout.chain[edge.from as usize].then(edge);
    }
    moved
}

/// Leaves first, so that a version carries the load that this pass has given it.
fn up(net: &Network, tree: &mut Tree, mut layout: Layout, price: &Price) -> bool {
    let mut moved = false;
    layout.height.fill(Chain::default());
    layout.load.fill(0.0);
    for place in (0..layout.order.len()).rev() {
        let version = layout.order[place] as usize;
        layout.load[version] += net.weights[version] as f64;
        moved |= pick(net, tree, &mut layout, price, version);
        let edge = &layout.edges[version];
        let base = edge.from as usize;
        layout.load[base] += layout.load[version];
        layout.height[base] = layout.height[base].max(layout.height[version].then(edge));
    }
    moved
}

fn pick(
    net: &Network,
    tree: &mut Tree,
    layout: &mut Layout,
    price: &Price,
    version: usize,
) -> bool {
    let rate = price.rate * layout.load[version];
    let height = layout.height[version];
    let current = &layout.edges[version];
    if price.pins_wholes() && current.from == 0 {
        return false;
    }
    let chain = layout.chain[current.from as usize].then(current);
    // Cost, then the chain: a shorter one leaves room for later moves.
    let mut best = match price.allows(chain.plus(height)) {
        true => (
            price.storage(current) + rate * chain.cost,
            chain.cost,
            chain.links,
        ),
        false => (f64::INFINITY, 0.0, 0),
    };
    let floor = rate * net.floors()[version];
    let before = tree[version];
    for (id, edge) in net.incoming(version) {
        if edge.storage as f64 + floor > best.0 {
            break;
        }
        let chain = layout.chain[edge.from as usize].then(edge);
        let offer = (
            price.storage(edge) + rate * chain.cost,
            chain.cost,
            chain.links,
        );
        if offer < best
            && layout.place[edge.from as usize] < layout.place[version]
            && price.allows(chain.plus(height))
        {
            (best, tree[version]) = (offer, id);
        }
    }
    if tree[version] != before {
        layout.edges[version] = *net.edge(tree[version]);
    }
    tree[version] != before
}
