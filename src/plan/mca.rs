//! The minimum-cost arborescence (problem 1): Edmonds' algorithm in Tarjan's O(E log V) form.
//!
//! Each group of contracted nodes keeps a mergeable heap of its members, keyed by the member's
//! cheapest unused edge. So the heaps hold versions, not edges, and an edge that has come to lie
//! inside a group costs one look-up.

use super::Edge;
use super::network::Network;
use super::tree::{NONE, Sets, Tree};

/// The tree of least storage. Ties go to the edges with less recreation.
pub(super) fn least_storage(net: &Network) -> Tree {
    arborescence(net, storage_first(net)).unwrap_or_else(|| net.shallowest.clone())
}

/// A cost that orders trees by storage, then by the recreation costs of their edges.
pub(super) fn storage_first(net: &Network) -> impl Fn(&Edge) -> Option<u128> + use<> {
    // Capped, so that the tie-breakers of a whole tree never add up to one unit of storage.
    let cap = u64::MAX / net.nodes() as u64;
    move |edge| Some(u128::from(edge.storage) << 64 | u128::from(edge.recreation.min(cap)))
}

/// The tree of least total `cost`, using no edge whose cost is `None`, if there is such a tree.
pub(super) fn arborescence(net: &Network, cost: impl Fn(&Edge) -> Option<u128>) -> Option<Tree> {
    let nodes = net.nodes();
    let mut heaps = Heaps::new(net, cost);
    // Groups 0..nodes are the nodes; each contracted cycle adds one.
    let mut heap_of: Vec<u32> = (0..nodes).map(|node| heaps.single(node)).collect();
    let mut sets = Sets::new(2 * nodes);
    let mut chosen = vec![NONE; 2 * nodes];
    let mut contracted_into = vec![NONE; 2 * nodes];
    let mut visited_from = vec![NONE; 2 * nodes];
    visited_from[0] = 0;
    let mut path = Vec::new();
    for start in net.versions() {
        let mut group = sets.find(start);
        path.clear();
        while visited_from[group] == NONE {
            visited_from[group] = start as u32;
            path.push(group);
            chosen[group] = heaps.take(&mut heap_of[group], |from| sets.find(from) == group)?;
            group = sets.find(net.edge(chosen[group]).from as usize);
            if visited_from[group] == start as u32 {
                let (cycle, mut heap) = (heap_of.len(), NONE);
                while let Some(member) = path.pop() {
                    heap = heaps.merge(heap, heap_of[member]);
                    sets.join(member, cycle);
                    contracted_into[member] = cycle as u32;
                    if member == group {
                        break;
                    }
                }
                heap_of.push(heap);
                group = cycle;
            }
        }
    }

    // Outermost first: a group's edge replaces that of every inner group it enters.
    let mut tree = Tree::empty(nodes);
    for group in (1..heap_of.len()).rev() {
        let id = chosen[group];
        if id != NONE {
            let mut inner = net.edge(id).to as usize;
            tree[inner] = id;
            while inner != group {
                chosen[inner] = NONE;
                inner = contracted_into[inner] as usize;
            }
        }
    }
    Some(tree)
}

/// A node of a leftist heap: one version, with the edges into it that are still unused.
#[derive(Clone, Default)]
struct Member {
    /// The reduced cost of the next edge.
    key: u128,
    /// Still to be taken off the keys of both children.
    pending: u128,
    children: [u32; 2],
    rank: u32,
    next: u32,
    end: u32,
}

struct Heaps<'a, F> {
    net: &'a Network<'a>,
    cost: F,
    /// The usable edges into each version, cheapest first.
    sorted: Vec<u32>,
    members: Vec<Member>,
}

impl<'a, F: Fn(&Edge) -> Option<u128>> Heaps<'a, F> {
    fn new(net: &'a Network, cost: F) -> Self {
        let (mut sorted, mut members, mut keyed) = (Vec::new(), Vec::new(), Vec::new());
        for node in 0..net.nodes() {
            keyed.clear();
            keyed.extend(
                net.incoming(node)
                    .filter_map(|(id, edge)| Some((cost(edge)?, id))),
            );
            keyed.sort_unstable();
            let next = sorted.len() as u32;
            sorted.extend(keyed.iter().map(|&(_, id)| id));
            let key = keyed.first().map_or(0, |&(key, _)| key);
            let end = sorted.len() as u32;
            members.push(Member {
                key,
                pending: 0,
                children: [NONE; 2],
                rank: 1,
                next,
                end,
            });
        }
        Self {
            net,
            cost,
            sorted,
            members,
        }
    }

    fn single(&self, node: usize) -> u32 {
        if self.members[node].next < self.members[node].end {
            node as u32
        } else {
            NONE
        }
    }

    /// Finds the cheapest edge that starts outside the group, and takes its cost off all others.
    fn take(&mut self, heap: &mut u32, mut inside: impl FnMut(usize) -> bool) -> Option<u32> {
        while *heap != NONE {
            let top = *heap as usize;
            let Member { key, next, end, .. } = self.members[top];
            let edge = |position: u32| self.net.edge(self.sorted[position as usize]);
            let outside = (next..end).find(|&position| !inside(edge(position).from as usize));
            if outside == Some(next) {
                self.reduce(*heap, key);
                return Some(self.sorted[next as usize]);
            }
            let rise =
                outside.and_then(|to| Some((self.cost)(edge(to))? - (self.cost)(edge(next))?));
            let [left, right] = self.settle(top);
            *heap = self.merge(left, right);
            if let (Some(next), Some(rise)) = (outside, rise) {
                self.members[top] = Member {
                    key: key + rise,
                    pending: 0,
                    children: [NONE; 2],
                    rank: 1,
                    next,
                    end,
                };
                *heap = self.merge(*heap, top as u32);
            }
        }
        None
    }

    fn reduce(&mut self, heap: u32, amount: u128) {
        if let Some(member) = self.members.get_mut(heap as usize) {
            member.key -= amount;
            member.pending += amount;
        }
    }

    /// Brings the keys of a member's children up to date, and returns them.
    fn settle(&mut self, member: usize) -> [u32; 2] {
        let pending = std::mem::take(&mut self.members[member].pending);
        let children = self.members[member].children;
        for child in children {
            self.reduce(child, pending);
        }
        children
    }

    fn merge(&mut self, a: u32, b: u32) -> u32 {
        if a == NONE || b == NONE {
            return a.min(b);
        }
        let a_first = self.members[a as usize].key <= self.members[b as usize].key;
        let (top, other) = if a_first { (a, b) } else { (b, a) };
        let [left, right] = self.settle(top as usize);
        let right = self.merge(right, other);
        let rank = |heap: u32| {
            self.members
                .get(heap as usize)
                .map_or(0, |member| member.rank)
        };
        let children = if rank(left) >= rank(right) {
            [left, right]
        } else {
            [right, left]
        };
        self.members[top as usize].rank = rank(children[1]) + 1;
        self.members[top as usize].children = children;
        top
    }
}
