//! LAST (the paper's section 4.3), after Khuller, Raghavachari and Young.
//!
//! Walks the tree of least storage depth first, relaxing each edge on the way down and back up.
//! A version found beyond α times its least recreation cost gets its whole shortest path. So no
//! version ends beyond that; and on an undirected graph whose two costs are equal, storage stays
//! within 1 + 2 / (α - 1) times the least.

use super::Edge;
use super::network::Network;
use super::tree::{Children, NONE, Tree};

/// What the walks for every α share.
pub(super) struct Last<'a> {
    net: &'a Network<'a>,
    /// The edges of the walk. Going up needs a reverse edge, which a directed graph may lack.
    tour: Vec<(u32, Edge)>,
    recreation: Vec<u128>,
}

impl<'a> Last<'a> {
    pub fn new(net: &'a Network) -> Self {
        let mst = net.smallest();
        let bases: Vec<usize> = std::iter::once(0)
            .chain(net.versions().map(|v| mst.base(net, v)))
            .collect();
        let mut back = vec![NONE; net.nodes()];
        for (id, edge) in net.edges.iter().enumerate().rev() {
            if bases[edge.from as usize] == edge.to as usize {
                back[edge.from as usize] = id as u32;
            }
        }
        let children = Children::of(net, mst);
        let mut tour = Vec::new();
        let mut stack = vec![(0, children.iter(0))];
        while let Some((node, rest)) = stack.last_mut() {
            if let Some(child) = rest.next() {
                tour.push(mst[child]);
                stack.push((child, children.iter(child)));
            } else {
                tour.extend(Some(back[*node]).filter(|&id| id != NONE));
                stack.pop();
            }
        }
        let chains = Tree::chains(&mst.edges(net)).expect("a spanning tree has no cycle");
        let tour = tour.into_iter().map(|id| (id, *net.edge(id))).collect();
        Self {
            net,
            tour,
            recreation: chains.into_iter().map(|(cost, _)| cost).collect(),
        }
    }

    /// The α from which on no shortest path is added, as far as any α reaches that.
    pub fn widest_stretch(&self) -> f64 {
        let stretch = |(&cost, &least): (&u128, &u128)| cost as f64 / least.max(1) as f64;
        self.recreation
            .iter()
            .zip(self.net.distances())
            .map(stretch)
            .fold(1.0, f64::max)
    }

    pub fn tree(&self, alpha: f64) -> Tree {
        let (net, least, spt) = (self.net, self.net.distances(), self.net.fastest());
        let mut tree = net.smallest().clone();
        let mut costs = self.recreation.clone();
        for &(id, edge) in &self.tour {
            let mut node = edge.to as usize;
            let through = costs[edge.from as usize] + u128::from(edge.recreation);
            if through < costs[node] {
                (costs[node], tree[node]) = (through, id);
            }
            if (costs[node] - least[node]) as f64 > (alpha - 1.0) * least[node] as f64 {
                while costs[node] > least[node] {
                    (costs[node], tree[node]) = (least[node], spt[node]);
                    node = spt.base(net, node);
                }
            }
        }
        tree
    }
}
