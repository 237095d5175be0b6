//! The integer linear program of a goal.
//!
//! A binary `x` picks each edge. One unit of flow `f` runs from node 0 to every version over picked
//! edges, so it traces that version's chain. Unlike the paper's big-M model, this admits no cycle of
//! zero-cost edges, and its relaxation is tight enough to close small graphs.

use std::fmt;

use crate::plan::network::Network;
use crate::plan::task::{Task, UNBOUNDED};
use crate::plan::{Measure, PlanError};

/// The most flow variables, which is versions times edges.
const LARGEST: usize = 3_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) enum Variable {
    /// `id` is the edge's position in the network and `index` its index in the graph.
    Pick {
        id: u32,
        index: u32,
    },
    Flow {
        version: u32,
        index: u32,
    },
    MaxRecreation,
}

/// Says that the terms added, less the variables subtracted, equal `value` or are at most it.
#[derive(Debug, Default)]
pub(super) struct Row {
    pub added: Vec<(u128, usize)>,
    pub subtracted: Vec<usize>,
    pub equal: bool,
    pub value: u128,
}

/// The integer linear program of a goal. It displays in the CPLEX LP format, which HiGHS, Gurobi,
/// CBC and GLPK read.
#[derive(Debug, Default)]
pub struct LinearProgram {
    pub(super) variables: Vec<Variable>,
    pub(super) objective: Row,
    pub(super) rows: Vec<Row>,
}

impl LinearProgram {
    pub(super) fn new(net: &Network, task: &Task) -> Result<Self, PlanError> {
        check_size(net)?;
        let mut program = Self::default();
        let picks = program.add_picks(net, task);
        let mut storage = Row::default();
        storage.added.extend(
            picks
                .iter()
                .enumerate()
                .map(|(pick, &id)| (net.edge(id).storage.into(), pick)),
        );
        let max =
            (task.minimize == Measure::MaxRecreation).then(|| program.add(Variable::MaxRecreation));

        let mut sum = Row::default();
        for version in net.versions() {
            let flows = program.add_flow(net, task, &picks, version);
            let weight = u128::from(net.weights[version]);
            let recreation: Vec<_> = flows
                .iter()
                .map(|&(id, flow)| (u128::from(net.edge(id).recreation), flow))
                .collect();
            sum.added
                .extend(recreation.iter().map(|&(cost, flow)| (cost * weight, flow)));
            program.limit(&recreation, task.limits.max);
            if let Some(max) = max {
                program.rows.push(Row {
                    added: recreation,
                    subtracted: vec![max],
                    ..Row::default()
                });
            }
            let deltas = flows
                .iter()
                .map(|&(id, flow)| (u128::from(net.edge(id).from != 0), flow));
            program.limit(&deltas.collect::<Vec<_>>(), task.limits.depth);
        }
        program.limit(&storage.added, task.limits.storage);
        program.limit(&sum.added, task.limits.sum);
        program.objective = match max {
            Some(max) => Row {
                added: vec![(1, max)],
                ..Row::default()
            },
            None if task.minimize == Measure::Storage => storage,
            None => sum,
        };
        Ok(program)
    }

    fn add(&mut self, variable: Variable) -> usize {
        self.variables.push(variable);
        self.variables.len() - 1
    }

    fn limit(&mut self, terms: &[(u128, usize)], value: u128) {
        if value != UNBOUNDED {
            self.rows.push(Row {
                added: terms.to_vec(),
                value,
                ..Row::default()
            });
        }
    }

    /// One edge into each version. Returns the edges that a plan within the limits could use; each
    /// one's place in that list is its variable.
    fn add_picks(&mut self, net: &Network, task: &Task) -> Vec<u32> {
        let cheapest = |version| u128::from(net.edge(net.incoming_ids(version).start).storage);
        let floor: u128 = net.versions().map(cheapest).sum();
        let mut picks = Vec::new();
        for version in net.versions() {
            let mut row = Row {
                equal: true,
                value: 1,
                ..Row::default()
            };
            for (id, edge) in net.incoming(version) {
                if floor - cheapest(version) + u128::from(edge.storage) <= task.limits.storage
                    && net.distances()[edge.from as usize] + u128::from(edge.recreation)
                        <= task.limits.max
                {
                    row.added.push((
                        1,
                        self.add(Variable::Pick {
                            id,
                            index: net.indexes[id as usize],
                        }),
                    ));
                    picks.push(id);
                }
            }
            self.rows.push(row);
        }
        picks
    }

    /// The chain of one version. Returns each edge that it could use, with the variable that says so.
    fn add_flow(
        &mut self,
        net: &Network,
        task: &Task,
        picks: &[u32],
        version: usize,
    ) -> Vec<(u32, usize)> {
        let onward = distances_to(net, picks, version);
        let mut balances: Vec<Row> = (0..net.nodes())
            .map(|_| Row {
                equal: true,
                ..Row::default()
            })
            .collect();
        let mut flows = Vec::new();
        for (pick, &id) in picks.iter().enumerate() {
            let edge = net.edge(id);
            let (from, to) = (edge.from as usize, edge.to as usize);
            let shortest = onward[to]
                .map(|onward| net.distances()[from] + u128::from(edge.recreation) + onward);
            // A chain ends with the version's own edge.
            let flow = if to == version {
                pick
            } else if from != version && shortest.is_some_and(|cost| cost <= task.limits.max) {
                let flow = self.add(Variable::Flow {
                    version: version as u32,
                    index: net.indexes[id as usize],
                });
                self.rows.push(Row {
                    added: vec![(1, flow)],
                    subtracted: vec![pick],
                    ..Row::default()
                });
                balances[to].added.push((1, flow));
                flow
            } else {
                continue;
            };
            balances[from].subtracted.push(flow);
            flows.push((id, flow));
        }
        self.rows.extend(
            balances
                .into_iter()
                .skip(1)
                .filter(|row| row.added.len() + row.subtracted.len() > 0),
        );
        flows
    }

    fn write_terms(&self, f: &mut fmt::Formatter<'_>, row: &Row) -> fmt::Result {
        let added = row
            .added
            .iter()
            .filter(|&&(factor, _)| factor != 0)
            .map(|&(factor, at)| ('+', factor, at));
        let mut terms: Vec<_> = added
            .chain(row.subtracted.iter().map(|&at| ('-', 1, at)))
            .collect();
        if terms.is_empty() && !self.variables.is_empty() {
            terms.push(('+', 0, 0));
        }
        for (count, (sign, factor, at)) in terms.into_iter().enumerate() {
            // Some readers limit the length of a line.
            let gap = if count % 4 == 3 { "\n   " } else { " " };
            write!(f, "{gap}{sign} {factor} {}", self.variables[at])?;
        }
        Ok(())
    }
}

pub(in crate::plan) fn check_size(net: &Network) -> Result<(), PlanError> {
    let flows = net.edges.len().saturating_mul(net.nodes() - 1);
    if flows > LARGEST {
        return Err(PlanError::Unsupported(format!(
            "the ILP would have {flows} variables, and {LARGEST} is the most; use a smaller graph or the algorithm auto"
        )));
    }
    Ok(())
}

/// The least recreation cost from each node to `version` over the edges `picks`.
fn distances_to(net: &Network, picks: &[u32], version: usize) -> Vec<Option<u128>> {
    let mut distances = vec![None; net.nodes()];
    distances[version] = Some(0);
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for edge in picks
            .iter()
            .chain(picks.iter().rev())
            .map(|&id| net.edge(id))
        {
            let Some(onward) = distances[edge.to as usize] else {
                continue;
            };
            let through = onward + u128::from(edge.recreation);
            if distances[edge.from as usize].is_none_or(|known| through < known) {
                (distances[edge.from as usize], changed) = (Some(through), true);
            }
        }
    }
    distances
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pick { index, .. } => write!(f, "x{index}"),
            Self::Flow { version, index } => write!(f, "f{version}_{index}"),
            Self::MaxRecreation => f.write_str("worst"),
        }
    }
}

impl fmt::Display for LinearProgram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "\\ xE is 1 if edge E of the graph, counted from 0, is chosen."
        )?;
        writeln!(f, "\\ fV_E is 1 if edge E lies on the chain of version V.")?;
        write!(f, "Minimize\n cost:")?;
        self.write_terms(f, &self.objective)?;
        writeln!(f, "\nSubject To")?;
        for (number, row) in self.rows.iter().enumerate() {
            write!(f, " c{number}:")?;
            self.write_terms(f, row)?;
            writeln!(f, " {} {}", if row.equal { "=" } else { "<=" }, row.value)?;
        }
        writeln!(f, "Binary")?;
        for pick in self
            .variables
            .iter()
            .filter(|variable| matches!(variable, Variable::Pick { .. }))
        {
            writeln!(f, " {pick}")?;
        }
        writeln!(f, "End")
    }
}
