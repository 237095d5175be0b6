//! The tree dynamic program: the cheapest plan along a skeleton, as facility location.
//!
//! A *source* is an edge from node 0 or from a frozen version. Every free version is fed from some
//! source along skeleton edges, in whichever direction. With nothing frozen, one run picks the
//! whole versions and reverses paths to suit. With the top of the plan frozen, it picks shortcuts
//! and moves subtrees to new bases, entering them anywhere. It never raises the priced cost.

use std::ops::Range;

use fastrand::Rng;

use super::parts::{Fed, Part, Pruner, cheapest_at, least_by};
use super::price::{Chain, Layout, Price};
use super::skeleton::Skeleton;
use crate::plan::network::{BRIEF_ERROR, Network};
use crate::plan::tree::{NONE, Tree};

const NOTHING: Part = Part {
    cost: 0.0,
    slope: 0.0,
    chain: Chain {
        cost: 0.0,
        links: 0,
    },
    edge: NONE,
    previous: NONE,
};

/// `frozen` holds node 0, and with each version its base. Lists keep up to `cap` parts.
pub(super) fn regrow(
    net: &Network,
    tree: &mut Tree,
    layout: &Layout,
    frozen: &[bool],
    price: &Price,
    cap: usize,
    rng: &mut Rng,
) {
    let skeleton = Skeleton::new(net, layout, frozen, price, rng);
    let mut program = Program {
        net,
        layout,
        frozen,
        price,
        skeleton: &skeleton,
        pruner: Pruner::new(price, cap),
        parts: Vec::new(),
        inside: vec![0..0; net.nodes()],
        offered: vec![0..0; net.nodes()],
        lists: Lists::default(),
    };
    let mut chosen = vec![NONE; net.nodes()];
    let mut chains = vec![Chain::default(); net.nodes()];
    for versions in skeleton.trees() {
        program.parts.clear();
        versions
            .iter()
            .rev()
            .for_each(|&version| program.solve(version as usize));
        let before: f64 = versions
            .iter()
            .map(|&v| layout.cost(net, price, v as usize))
            .sum();
        let after = program.list(&program.inside[versions[0] as usize]).first();
        if after.is_some_and(|after| after.cost <= before * (1.0 + 1e-12)) {
            program.choose(versions, tree, &mut chosen, &mut chains);
        }
    }
}

struct Program<'a> {
    net: &'a Network<'a>,
    layout: &'a Layout,
    frozen: &'a [bool],
    price: &'a Price,
    skeleton: &'a Skeleton,
    pruner: Pruner,
    /// The lists below, for the tree in hand.
    parts: Vec<Part>,
    /// For each version, the ways in which its subtree can feed itself.
    inside: Vec<Range<u32>>,
    /// For each version, the ways to store its subtree as its parent sees them: fed by the parent,
    /// or left to itself.
    offered: Vec<Range<u32>>,
    lists: Lists,
}

/// Room to work on one version.
#[derive(Default)]
struct Lists {
    inside: Vec<Part>,
    outside: Vec<Part>,
    spare: Vec<Part>,
    from_parent: Vec<u32>,
    from_children: Vec<(u32, u32)>,
}

impl Program<'_> {
    fn list(&self, range: &Range<u32>) -> &[Part] {
        &self.parts[range.start as usize..range.end as usize]
    }

    fn store(&mut self, list: &[Part]) -> Range<u32> {
        let start = self.parts.len() as u32;
        self.parts.extend_from_slice(list);
        start..self.parts.len() as u32
    }

    fn prune(&self, list: &mut Vec<Part>, fed: Fed, node: usize) {
        self.pruner
            .prune(list, fed, self.net.floors()[node], self.layout.chain[node]);
    }

    /// Makes a version's lists from those of its children.
    fn solve(&mut self, version: usize) {
        let (net, price) = (self.net, self.price);
        let mut lists = std::mem::take(&mut self.lists);
        let slope = price.rate * net.weights[version] as f64;
        self.sort_edges(version, slope, &mut lists);
        let Lists {
            inside,
            outside,
            spare,
            from_parent,
            from_children,
        } = &mut lists;
        outside.clear();
        outside.push(Part { slope, ..NOTHING });

        for child in self.skeleton.children(version) {
            let offered = self.list(&self.offered[child]);
            for part in inside.iter_mut() {
                part.cost += cheapest_at(offered, part.chain, price);
            }
            let first = from_children.partition_point(|&(from, _)| (from as usize) < child);
            for &(_, id) in from_children[first..]
                .iter()
                .take_while(|&&(from, _)| from as usize == child)
            {
                let edge = net.edge(id);
                for previous in self.inside[child].clone() {
                    let below = &self.parts[previous as usize];
                    let chain = below.chain.then(edge);
                    let cost =
                        below.cost + edge.storage as f64 + cheapest_at(outside, chain, price);
                    inside.push(Part {
                        cost,
                        slope: 0.0,
                        chain,
                        edge: id,
                        previous,
                    });
                }
            }
            self.prune(inside, Fed::Inside, version);
            self.pruner.combine(outside, offered, spare);
            std::mem::swap(outside, spare);
            self.prune(outside, Fed::Outside, version);
        }
        self.prune(inside, Fed::Inside, version);
        self.inside[version] = self.store(inside);

        let parent = self.skeleton.parent[version];
        if parent != NONE {
            spare.clear();
            for &id in from_parent.iter() {
                let edge = net.edge(id);
                spare.extend(outside.iter().map(|part| Part {
                    cost: part.cost + edge.storage as f64 + part.slope * edge.recreation as f64,
                    chain: part.chain.then(edge),
                    edge: id,
                    ..*part
                }));
            }
            spare.extend(inside.first().map(|alone| Part {
                cost: alone.cost,
                ..NOTHING
            }));
            self.prune(spare, Fed::Outside, parent as usize);
            self.offered[version] = self.store(spare);
        }
        self.lists = lists;
    }

    /// Finds the sources of a version, and its edges along the skeleton.
    fn sort_edges(&self, version: usize, slope: f64, lists: &mut Lists) {
        lists.inside.clear();
        lists.from_parent.clear();
        lists.from_children.clear();
        let parent = self.skeleton.parent[version];
        let mut shortest = Chain {
            cost: f64::INFINITY,
            links: u32::MAX,
        };
        for (id, brief) in self.net.briefs(version) {
            let from = brief.from as usize;
            if self.frozen[from] {
                let near = self.layout.chain[from].cost + f64::from(brief.recreation)
                    <= shortest.cost * BRIEF_ERROR;
                if !near && !self.price.limits_links() {
                    continue;
                }
                let edge = self.net.edge(id);

                // Storage only rises along the edges, so a later source must be faster to matter.
                let chain = self.layout.chain[from].then(edge);
                if chain.cost < shortest.cost
                    || self.price.limits_links() && chain.links < shortest.links
                {
                    let cost = self.price.storage(edge) + slope * chain.cost;
                    lists.inside.push(Part {
                        cost,
                        chain,
                        edge: id,
                        ..NOTHING
                    });
                    shortest = if from == 0 && self.price.pins_wholes() {
                        shortest
                    } else {
                        chain
                    };
                }
            } else if brief.from == parent {
                lists.from_parent.push(id);
            } else if self.skeleton.parent[from] as usize == version {
                lists.from_children.push((brief.from, id));
            }
        }
        lists.from_children.sort_unstable();
    }

    /// Reads the best solution off the lists, from the root down.
    fn choose(&self, versions: &[u32], tree: &mut Tree, chosen: &mut [u32], chains: &mut [Chain]) {
        for &version in versions {
            let (node, parent) = (version as usize, self.skeleton.parent[version as usize]);
            if chosen[node] == NONE && parent != NONE {
                let (offered, feed) = (self.list(&self.offered[node]), chains[parent as usize]);
                let id = offered
                    [least_by(0..offered.len(), |at| offered[at].cost_at(feed, self.price))]
                .edge;
                if id != NONE {
                    (tree[node], chains[node]) = (id, feed.then(self.net.edge(id)));
                    continue;
                }
            }
            let part = if chosen[node] == NONE {
                self.inside[node].start
            } else {
                chosen[node]
            };
            let part = &self.parts[part as usize];
            (tree[node], chains[node]) = (part.edge, part.chain);
            if part.previous != NONE {
                chosen[self.net.edge(part.edge).from as usize] = part.previous;
            }
        }
    }
}
