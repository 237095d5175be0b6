//! Re-parenting on the full graph: one pass gives every version its best base.
//!
//! A version may pick any base that comes before it in a depth-first order. That cannot close a
//! cycle, and in either direction through the order, the base's chain and the version's load are
//! exact when it picks. So every move lowers the priced cost by just what it expects.

use super::price::{Chain, Layout, Price};
use crate::plan::network::{BRIEF_ERROR, Network};
use crate::plan::tree::Tree;

/// Bases first, so that a version sees the faster chains that this pass has made.
pub(super) fn down(net: &Network, tree: &mut Tree, mut layout: Layout, price: &Price) {
    for place in 0..layout.order.len() {
        let version = layout.order[place] as usize;
        pick(net, tree, &mut layout, price, version);
        let edge = &layout.edges[version];
        layout.chain[version] = layout.chain[edge.from as usize].then(edge);
    }
}

/// Leaves first, so that a version carries the load that this pass has given it.
pub(super) fn up(
    net: &Network,
    tree: &mut Tree,
    mut layout: Layout,
    price: &Price,
    weights: &[f64],
) {
    layout.height.fill(Chain::default());
    layout.load.fill(0.0);
    for place in (0..layout.order.len()).rev() {
        let version = layout.order[place] as usize;
        layout.load[version] += weights[version];
        pick(net, tree, &mut layout, price, version);
        let edge = &layout.edges[version];
        let base = edge.from as usize;
        layout.load[base] += layout.load[version];
        layout.height[base] = layout.height[base].max(layout.height[version].then(edge));
    }
}

fn pick(net: &Network, tree: &mut Tree, layout: &mut Layout, price: &Price, version: usize) {
    let rate = price.rate * layout.load[version];
    let height = layout.height[version];
    let current = &layout.edges[version];
    if price.pins_wholes() && current.from == 0 {
        return;
    }
    let chain = layout.chain[current.from as usize].then(current);
    // Cost, then the chain: a shorter one leaves room for later moves.
    let mut best = match price.allows(chain.plus(height)) {
        true => (
            price.storage(current) + rate * price.length(chain),
            chain.cost,
            chain.links,
        ),
        false => (f64::INFINITY, 0.0, 0),
    };
    let floor = rate * net.floors()[version];
    let before = tree[version];
    for (id, brief) in net.briefs(version) {
        let (storage, worst) = (f64::from(brief.storage), best.0 * BRIEF_ERROR);
        if storage + floor > worst {
            break;
        }
        let through = price.length(layout.chain[brief.from as usize]) + f64::from(brief.recreation);
        if storage + rate * through > worst
            || layout.place[brief.from as usize] > layout.place[version]
        {
            continue;
        }
        let edge = net.edge(id);
        let chain = layout.chain[edge.from as usize].then(edge);
        let offer = (
            price.storage(edge) + rate * price.length(chain),
            chain.cost,
            chain.links,
        );
        if offer < best && price.allows(chain.plus(height)) {
            (best, tree[version]) = (offer, id);
        }
    }
    if tree[version] != before {
        layout.edges[version] = *net.edge(tree[version]);
    }
}
