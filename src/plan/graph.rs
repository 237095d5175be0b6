//! The cost graph as its user builds it. Nothing is checked or indexed until it is solved.

use std::fmt;

/// One way to store version `to`: whole if `from` is 0, otherwise as a delta against `from`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Edge {
    /// The base, or 0.
    pub from: u32,
    /// The version stored.
    pub to: u32,
    /// What this form takes to store.
    pub storage: u64,
    /// What it takes to rebuild `to` once `from` is at hand.
    pub recreation: u64,
}

/// All known ways to store versions `1..=n`. Node 0 is "nothing".
///
/// It displays in the text form that [`str::parse`] reads: `FROM TO STORAGE RECREATION` a line.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct CostGraph {
    pub(super) versions: usize,
    pub(super) edges: Vec<Edge>,
    pub(super) weights: Option<Vec<u64>>,
    pub(super) sizes: Option<Vec<u64>>,
    pub(super) undirected: bool,
}

impl CostGraph {
    /// A graph of versions `1..=versions`, without edges.
    pub fn new(versions: usize) -> Self {
        Self {
            versions,
            ..Self::default()
        }
    }

    /// Adds a way to store `to`. Edges are indexed in the order added; a pair may have several.
    pub fn add_edge(&mut self, from: u32, to: u32, storage: u64, recreation: u64) {
        self.edges.push(Edge {
            from,
            to,
            storage,
            recreation,
        });
        self.undirected = false;
    }

    /// Sets how often each version is read: entry `i` is for version `i + 1`. The default is 1.
    pub fn set_weights(&mut self, weights: Vec<u64>) {
        self.weights = Some(weights);
    }

    /// Sets the sizes that GitH sorts by: entry `i` is for version `i + 1`. The default is the
    /// storage cost of the whole form.
    pub fn set_sizes(&mut self, sizes: Vec<u64>) {
        self.sizes = Some(sizes);
    }

    /// Lets every delta be used in both directions, by appending its mirror image.
    pub fn make_undirected(&mut self) {
        if self.undirected {
            return;
        }
        for index in 0..self.edges.len() {
            let edge = self.edges[index];
            let mirror = Edge {
                from: edge.to,
                to: edge.from,
                ..edge
            };
            if edge.to == 0 {
                self.edges[index] = mirror;
            } else if edge.from != 0 {
                self.edges.push(mirror);
            }
        }
        self.undirected = true;
    }

    /// The number of versions.
    pub fn versions(&self) -> usize {
        self.versions
    }

    /// The edges, in the order added.
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }
}

impl fmt::Display for CostGraph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.edges
            .iter()
            .try_for_each(|e| writeln!(f, "{} {} {} {}", e.from, e.to, e.storage, e.recreation))
    }
}
