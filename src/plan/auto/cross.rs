//! Combines two trees, taking from each the regions in which it is cheaper.
//!
//! Regions are cut so that any mix is a tree whose cost is the sum of its regions' costs. That is
//! what lets one step try changes all over a large graph and keep only the good ones.

use super::moves::Mover;
use super::price::{Layout, Price};
use crate::plan::tree::{Sets, Tree};

impl Mover<'_> {
    /// Takes from `other` each region in which it is no dearer than `tree`.
    pub fn cross(&mut self, tree: &mut Tree, other: &Tree, price: &Price) {
        let net = self.net;
        let layouts = [&*tree, other].map(|tree| self.layout(tree));
        let mut differs: Vec<bool> = (0..net.nodes())
            .map(|node| tree[node] != other[node])
            .collect();
        if price.is_linear() {
            // Cost is then a sum over edges, by the load on each, so a change reaches only as far
            // as the edges that serve other versions than before.
            let marks: Vec<u64> = (0..net.nodes()).map(|_| self.rng.u64(..)).collect();
            let [own, theirs] = layouts
                .each_ref()
                .map(|layout| fingerprints(layout, marks.clone()));
            net.versions()
                .for_each(|version| differs[version] |= own[version] != theirs[version]);
        } else {
            // Under a limit, a change reaches every version below it.
            for &version in &layouts[0].order {
                differs[version as usize] |=
                    differs[layouts[0].edges[version as usize].from as usize];
            }
        }

        let changed: Vec<usize> = net.versions().filter(|&version| differs[version]).collect();
        let mut regions = Sets::new(net.nodes());
        for &version in &changed {
            for base in layouts
                .iter()
                .map(|layout| layout.edges[version].from as usize)
            {
                if differs[base] || price.is_linear() && base != 0 {
                    regions.join(version, base);
                }
            }
        }
        let cost = |layout: &Layout, version: usize| {
            let edge = &layout.edges[version];
            match price.is_linear() {
                true => {
                    price.storage(edge) + price.rate * layout.load[version] * edge.recreation as f64
                }
                false => layout.cost(net, price, version),
            }
        };
        let mut costs = vec![[0.0; 2]; net.nodes()];
        for &version in &changed {
            for (total, layout) in costs[regions.find(version)].iter_mut().zip(&layouts) {
                *total += cost(layout, version);
            }
        }

        for &version in &changed {
            let [own, theirs] = costs[regions.find(version)];
            if theirs <= own {
                tree[version] = other[version];
            }
        }
    }
}

/// For each node, a hash of the set of versions that hang from it.
fn fingerprints(layout: &Layout, mut marks: Vec<u64>) -> Vec<u64> {
    for &version in layout.order.iter().rev() {
        let base = layout.edges[version as usize].from as usize;
        marks[base] = marks[base].wrapping_add(marks[version as usize]);
    }
    marks
}
