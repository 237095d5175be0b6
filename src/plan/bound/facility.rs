//! The facility-location relaxation: whole versions are facilities, and versions are their clients.
//!
//! Clients bid for the facilities near them, and no facility collects more than its price. By
//! duality, the bids add up to a lower bound. On a large graph, neighbours bid as one client and
//! each looks only so far, which keeps the work in proportion to the edges.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::least_total;
use crate::plan::Edge;
use crate::plan::live::ordered;
use crate::plan::network::{BRIEF_ERROR, Network};
use crate::plan::task::Costed;
use crate::plan::tree::{Children, Tree};

/// A split of storage: every plan takes at least `rest` plus the prices of its whole versions.
pub(super) struct Facilities {
    pub rest: f64,
    prices: Vec<f64>,
}

impl Facilities {
    pub fn new(net: &Network, kept: f64) -> Self {
        let mut prices = vec![u64::MAX; net.nodes()];
        for (_, edge) in net.outgoing(0) {
            let price = &mut prices[edge.to as usize];
            *price = (*price).min((edge.storage as f64 * (1.0 - kept)) as u64);
        }
        let rest = least_total(net, |edge| {
            Some(
                (edge.storage
                    - if edge.from == 0 {
                        prices[edge.to as usize]
                    } else {
                        0
                    })
                .into(),
            )
        });
        Self {
            rest: rest as f64,
            prices: prices.into_iter().map(|price| price as f64).collect(),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Metric {
    /// Recreation cost beyond the least.
    Recreation,
    Deltas,
}

impl Metric {
    /// What `edge` adds to a chain.
    pub fn detour(self, net: &Network, edge: &Edge) -> f64 {
        let least = net.distances();
        match self {
            Self::Recreation => {
                (least[edge.from as usize] + u128::from(edge.recreation) - least[edge.to as usize])
                    as f64
            }
            Self::Deltas => f64::from(edge.from != 0),
        }
    }
}

struct Client {
    weight: f64,
    /// Its least chain, from which detours are counted.
    floor: u128,
    /// The detour through each facility that was found, shortest first.
    near: Vec<(f64, u32)>,
    /// The detour through any other facility is at least this.
    horizon: f64,
}

pub(super) struct Reach {
    clients: Vec<Client>,
}

impl Reach {
    /// Clients that stand for all versions, for a bound on the sum.
    pub fn nearest(net: &Network, plan: &Costed) -> Self {
        let mut explorer = Explorer::new(net, Metric::Recreation);
        let clients = groups(net, &plan.tree)
            .into_iter()
            .filter_map(|(members, sight)| {
                let weight: f64 = members
                    .iter()
                    .map(|&member| net.weights[member as usize] as f64)
                    .sum();
                (weight > 0.0).then(|| Client {
                    weight,
                    ..explorer.explore(&members, sight, f64::INFINITY)
                })
            });
        Self {
            clients: clients.collect(),
        }
    }

    /// A sample of single versions, for bounds on chains up to `limit`.
    pub fn within(net: &Network, plan: &Costed, metric: Metric, limit: u128) -> Self {
        let mut explorer = Explorer::new(net, metric);
        let clients = groups(net, &plan.tree).into_iter().map(|(members, sight)| {
            let version = members[members.len() - 1];
            let floor = if metric == Metric::Recreation {
                net.distances()[version as usize]
            } else {
                0
            };
            Client {
                floor,
                ..explorer.explore(&[version], 2 * sight, allowance(limit, floor))
            }
        });
        Self {
            clients: clients.collect(),
        }
    }

    /// At most the prices of any plan's whole versions plus `rate` times its weighted detours.
    pub fn serving(&self, facilities: &Facilities, rate: f64) -> f64 {
        let mut unpaid = facilities.prices.clone();
        let mut bids = vec![0.0; self.clients.len()];
        let mut bidding: Vec<usize> = (0..bids.len()).collect();
        // Bids rise in turns, each time far enough to take in a few more facilities.
        let mut seen = 0;
        while !bidding.is_empty() {
            seen += 1 + seen / 5;
            bidding.retain(|&index| {
                let (client, bid) = (&self.clients[index], bids[index]);
                let scale = rate * client.weight;
                let near = &client.near[..seen.min(client.near.len())];
                let aim = scale
                    * client
                        .near
                        .get(seen)
                        .map_or(client.horizon, |&(detour, _)| detour);
                let ceiling = |&(detour, at): &(f64, u32)| {
                    (scale * detour).max(bid) + unpaid[at as usize].max(0.0)
                };
                let raised = near.iter().map(ceiling).fold(aim, f64::min);
                for &(detour, at) in near {
                    unpaid[at as usize] -= (raised - (scale * detour).max(bid)).max(0.0);
                }
                bids[index] = raised;
                raised == aim && seen < client.near.len()
            });
        }
        bids.iter().sum()
    }

    /// At most the prices of the whole versions of any plan whose chains stay within `limit`.
    pub fn covering(&self, facilities: &Facilities, limit: u128) -> f64 {
        let mut bidding: Vec<&[(f64, u32)]> = Vec::new();
        for client in &self.clients {
            let allowance = allowance(limit, client.floor);
            if client.horizon > allowance {
                bidding.push(
                    &client.near[..client
                        .near
                        .partition_point(|&(detour, _)| detour <= allowance)],
                );
            }
        }
        bidding.sort_by_key(|near| near.len());
        // Greedy bids suit sparse graphs, and bids that first share each price evenly suit chains.
        let total = |shared_rounds: u32| {
            let (mut unpaid, mut total) = (facilities.prices.clone(), 0.0);
            for round in 0..=shared_rounds {
                let mut rivals = vec![0u32; unpaid.len()];
                let open =
                    |near: &&&[(f64, u32)]| near.iter().all(|&(_, at)| unpaid[at as usize] >= 1.0);
                let open: Vec<_> = bidding.iter().filter(open).collect();
                open.iter()
                    .flat_map(|near| near.iter())
                    .for_each(|&(_, at)| rivals[at as usize] += 1);
                for near in open {
                    let share = |at: usize| {
                        unpaid[at]
                            / if round < shared_rounds {
                                f64::from(rivals[at])
                            } else {
                                1.0
                            }
                    };
                    let bid = near
                        .iter()
                        .map(|&(_, at)| share(at as usize))
                        .fold(f64::INFINITY, f64::min)
                        .max(0.0);
                    for &(_, at) in near.iter() {
                        unpaid[at as usize] -= bid;
                        rivals[at as usize] -= 1;
                    }
                    total += bid;
                }
            }
            total
        };
        total(0).max(total(3))
    }
}

/// The longest detour within `limit`, rounded up.
fn allowance(limit: u128, floor: u128) -> f64 {
    limit.saturating_sub(floor) as f64 * BRIEF_ERROR
}

/// Connected groups of versions, top first, each with the number of versions that it may look at.
fn groups(net: &Network, tree: &Tree) -> Vec<(Vec<u32>, usize)> {
    let children = Children::of(net, tree);
    let visits = 10 * net.nodes() + 6_000_000 / (4 + net.edges.len() / net.nodes());
    let mut groups = Vec::new();
    let mut pending: Vec<Vec<u32>> = vec![Vec::new(); net.nodes()];
    for whole in children.iter(0) {
        let below = children.below(whole);
        let sight = (3 * below.len() + 8).min(net.nodes());
        let size = (sight * net.nodes()).div_ceil(visits);
        for version in below.into_iter().rev().chain([whole as u32]) {
            let mut members = std::mem::take(&mut pending[version as usize]);
            members.push(version);
            if members.len() >= size || version as usize == whole {
                members.reverse();
                groups.push((members, sight));
            } else {
                let base = &mut pending[tree.base(net, version as usize)];
                if base.len() < members.len() {
                    std::mem::swap(base, &mut members);
                }
                base.append(&mut members);
            }
        }
    }
    groups
}

/// Dijkstra's algorithm, backwards from a client.
struct Explorer<'a> {
    net: &'a Network<'a>,
    metric: Metric,
    /// Infinite between searches.
    detours: Vec<f64>,
}

impl<'a> Explorer<'a> {
    fn new(net: &'a Network, metric: Metric) -> Self {
        Self {
            net,
            metric,
            detours: vec![f64::INFINITY; net.nodes()],
        }
    }

    fn explore(&mut self, members: &[u32], sight: usize, farthest: f64) -> Client {
        let (net, floors) = (self.net, self.net.floors());
        let mut touched = members.to_vec();
        members
            .iter()
            .for_each(|&member| self.detours[member as usize] = 0.0);
        let mut queue: BinaryHeap<_> = members.iter().map(|&member| Reverse((0, member))).collect();
        let (mut near, mut horizon, mut visited) = (Vec::new(), f64::INFINITY, 0);
        let (mut scanned, most_edges) = (0, 4 * sight * net.edges.len().div_ceil(net.nodes()));
        while let Some(Reverse((key, node))) = queue.pop() {
            let detour = self.detours[node as usize];
            if key != ordered(detour) {
                continue;
            }
            scanned += net.incoming_ids(node as usize).len();
            // Edges count too, or every client would scan those of a hub.
            if visited == sight || scanned > most_edges || detour > farthest {
                horizon = detour;
                break;
            }
            visited += 1;
            let mut whole = f64::INFINITY;
            for (id, brief) in net.briefs(node as usize) {
                let from = brief.from as usize;
                let through = detour + floors[from] + f64::from(brief.recreation);
                if self.metric == Metric::Recreation
                    && through > (self.detours[from] + floors[node as usize]) * BRIEF_ERROR
                {
                    continue;
                }
                let through = detour + self.metric.detour(net, net.edge(id));
                if from == 0 {
                    whole = whole.min(through);
                } else if through < self.detours[from] {
                    touched.push(brief.from);
                    self.detours[from] = through;
                    queue.push(Reverse((ordered(through), brief.from)));
                }
            }
            near.push((whole, node));
        }
        touched
            .into_iter()
            .for_each(|node| self.detours[node as usize] = f64::INFINITY);
        near.retain(|&(detour, _)| detour < horizon);
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        Client {
            weight: 0.0,
            floor: 0,
            near,
            horizon,
        }
    }
}
