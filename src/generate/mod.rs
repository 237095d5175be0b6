//! The paper's synthetic suite: seeded, branching histories of one CSV table.
//!
//! A [`History`] is a tree of versions, each made from its parent by a few edit commands. It can
//! be written out as real files, or as a cost graph alone where the files would be too many.

mod commit;
mod costs;
mod table;

use fastrand::Rng;

use table::{Edit, Layout, Occupied, Table};

/// The parameters of a history. The same recipe always gives the same history.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// The number of versions.
    pub commits: u32,
    /// Branches may start after every this many commits of the main line.
    pub branch_interval: u32,
    /// The chance that they do.
    pub branch_probability: f64,
    /// The most branches that start at one commit.
    pub branch_limit: u32,
    /// The most commits on one branch.
    pub branch_length: u32,
    /// About how many rows the table has.
    pub rows: u32,
    /// A cost graph has deltas between versions up to this many commits apart.
    pub hops: u32,
    /// The seed of all random choices.
    pub seed: u64,
}

impl Recipe {
    /// The paper's DC: a flat history with many short branches.
    pub fn densely_connected(commits: u32) -> Self {
        Self {
            branch_interval: 1,
            branch_probability: 0.9,
            branch_limit: 10,
            branch_length: 5,
            hops: 10,
            ..Self::linear_chain(commits)
        }
    }

    /// The paper's LC: a mostly linear history with few, long branches.
    pub fn linear_chain(commits: u32) -> Self {
        Self {
            commits,
            branch_interval: 100,
            branch_probability: 0.5,
            branch_limit: 2,
            branch_length: 200,
            rows: 1000,
            hops: 25,
            seed: 0,
        }
    }
}

/// A generated history. Versions are numbered from 0, each after its parent.
#[derive(Debug)]
pub struct History {
    versions: Vec<Version>,
    layout: Layout,
    hops: u32,
}

#[derive(Debug)]
struct Version {
    parent: Option<usize>,
    /// 0 is the main line.
    branch: u32,
    edits: Vec<Edit>,
    occupied: Occupied,
}

/// One version of a [`History`], as a file.
#[derive(Debug)]
#[non_exhaustive]
pub struct Snapshot {
    /// The number of the version that it was made from.
    pub parent: Option<usize>,
    /// The name of its branch.
    pub branch: String,
    /// Its edit commands, in words.
    pub message: String,
    /// The table.
    pub csv: Vec<u8>,
}

impl History {
    /// Draws the version graph and the edit commands on its edges.
    pub fn new(recipe: &Recipe) -> Self {
        let mut rng = Rng::with_seed(recipe.seed);
        let layout = Layout::new(recipe.rows, recipe.seed);
        let mut versions: Vec<Version> = Vec::new();
        let commits = recipe.commits as usize;
        let commit = |versions: &mut Vec<Version>, rng: &mut Rng, parent: Option<usize>, branch| {
            let mut occupied = match parent {
                Some(parent) => versions[parent].occupied,
                None => layout.first(rng),
            };
            let count = if parent.is_some() { rng.u8(1..=2) } else { 0 };
            let edits = (0..count)
                .map(|_| layout.edit(rng, &mut occupied))
                .collect();
            versions.push(Version {
                parent,
                branch,
                edits,
                occupied,
            });
            Some(versions.len() - 1)
        };

        let (mut main, mut on_main, mut branches) = (None, 0u32, 0);
        while versions.len() < commits {
            main = commit(&mut versions, &mut rng, main, 0);
            on_main += 1;
            if !on_main.is_multiple_of(recipe.branch_interval)
                || rng.f64() >= recipe.branch_probability
            {
                continue;
            }
            for _ in
                0..(rng.u32(1..=recipe.branch_limit.max(1)) as usize).min(commits - versions.len())
            {
                branches += 1;
                let mut tip = main;
                for _ in 0..(rng.u32(1..=recipe.branch_length.max(1)) as usize)
                    .min(commits - versions.len())
                {
                    tip = commit(&mut versions, &mut rng, tip, branches);
                }
            }
        }
        Self {
            versions,
            layout,
            hops: recipe.hops,
        }
    }

    /// The versions as files, in order. Only two tables are in memory at a time.
    pub fn snapshots(&self) -> impl ExactSizeIterator<Item = Snapshot> {
        let mut main = Table::new(&self.layout);
        let mut side = main.clone();
        self.versions
            .iter()
            .enumerate()
            .map(move |(number, version)| {
                let starts_at_main = version
                    .parent
                    .is_some_and(|parent| self.versions[parent].branch == 0);
                if version.branch != 0 && starts_at_main {
                    side.clone_from(&main);
                }
                let table = if version.branch == 0 {
                    &mut main
                } else {
                    &mut side
                };
                for edit in &version.edits {
                    table.apply(edit, number as u32);
                }
                let edits: Vec<String> = version
                    .edits
                    .iter()
                    .map(|edit| self.layout.describe(edit))
                    .collect();
                Snapshot {
                    parent: version.parent,
                    branch: match version.branch {
                        0 => "main".into(),
                        branch => format!("branch-{branch}"),
                    },
                    message: if edits.is_empty() {
                        "create the table".into()
                    } else {
                        edits.join(", ")
                    },
                    csv: table.to_csv(&self.layout, &version.occupied),
                }
            })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// Each cell of a table, with its row's key and its column's name.
    fn cells(csv: &[u8]) -> HashSet<(&str, &str, &str)> {
        let mut rows = str::from_utf8(csv)
            .unwrap()
            .lines()
            .map(|row| row.split(',').collect::<Vec<_>>());
        let names = rows.next().unwrap();
        let mut cells = HashSet::new();
        for row in rows {
            assert_eq!(row.len(), names.len());
            cells.extend(
                names
                    .iter()
                    .zip(&row)
                    .map(|(&name, &cell)| (row[0], name, cell)),
            );
        }
        cells
    }

    #[test]
    fn modelled_costs_match_the_files() {
        let history = History::new(&Recipe {
            rows: 100,
            hops: 3,
            ..Recipe::densely_connected(30)
        });
        let snapshots: Vec<Snapshot> = history.snapshots().collect();
        let tables: Vec<_> = snapshots
            .iter()
            .map(|snapshot| cells(&snapshot.csv))
            .collect();
        let (mut modelled, mut real) = (0, 0);
        for edge in history.cost_graph().edges() {
            let to = edge.to as usize - 1;
            if edge.from == 0 {
                assert!(edge.storage.abs_diff(snapshots[to].csv.len() as u64) < edge.storage / 20);
            } else {
                let new = 8 * tables[to]
                    .difference(&tables[edge.from as usize - 1])
                    .count() as u64;
                assert!(new <= edge.storage);
                (modelled, real) = (modelled + edge.storage, real + new);
            }
        }
        assert!(modelled < real * 3 / 2, "{modelled} against {real}");
    }

    #[test]
    fn all_six_edit_commands_occur_at_any_table_size() {
        for rows in [1, 50] {
            let history = History::new(&Recipe {
                rows,
                ..Recipe::linear_chain(200)
            });
            let messages: Vec<String> = history
                .snapshots()
                .map(|snapshot| snapshot.message)
                .collect();
            assert_eq!(messages.len(), 200);
            for verb in ["add", "delete", "modify"] {
                for object in ["1 row", "column"] {
                    assert!(
                        messages
                            .iter()
                            .any(|message| message.contains(&format!("{verb} {object}")))
                    );
                }
            }
        }
    }
}
