//! Solves the integer linear program with `microlp` (the paper's section 2.3).
//!
//! The solver works in floating point, so its plan counts only once it has been costed exactly, and
//! its proofs hold to its tolerance of about one part in a million.

mod model;

use std::time::Duration;

use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions};

use super::network::Network;
use super::task::{Best, Task};
use super::tree::{NONE, Tree};
use super::{CostGraph, Goal, Measure, PlanError};
pub use model::LinearProgram;
pub(super) use model::check_size;
use model::{Row, Variable};

pub(super) const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(60);
const TOLERANCE: f64 = 1e-6;

/// The integer linear program of `goal`, for an outside solver.
pub fn linear_program(graph: &CostGraph, goal: &Goal) -> Result<LinearProgram, PlanError> {
    let net = Network::new(graph)?;
    LinearProgram::new(&net, &Task::new(&net, goal))
}

/// Improves on the plan in `best`, if there is one, and records the bound that the solver proves.
pub(super) fn run(best: &mut Best, time_limit: Duration) -> Result<(), PlanError> {
    let (net, mut task) = (best.net, best.task);
    let reached = best.found.as_ref().map(|found| found.totals[task.minimize]);
    if reached == Some(net.least(task.minimize)) || task.minimize == Measure::Depth {
        return Ok(());
    }
    // A limit at the plan in hand rules many edges out.
    if let Some(reached) = reached.filter(|_| task.minimize != Measure::SumRecreation) {
        task.limits = task.limits.with(task.minimize, reached);
    }
    let program = LinearProgram::new(net, &task)?;

    // The solver needs numbers of like size, so costs are divided by the largest in their row.
    let largest = |row: &Row| {
        row.added
            .iter()
            .map(|&(factor, _)| factor)
            .max()
            .unwrap_or(0)
            .max(1) as f64
    };
    let slowest = net
        .edges
        .iter()
        .map(|edge| edge.recreation)
        .max()
        .unwrap_or(0)
        .max(1) as f64;
    let unit = |at: usize| {
        if matches!(program.variables[at], Variable::MaxRecreation) {
            slowest
        } else {
            1.0
        }
    };
    let objective_unit = if task.minimize == Measure::MaxRecreation {
        slowest
    } else {
        largest(&program.objective)
    } / 1e3;
    let mut costs = vec![0.0; program.variables.len()];
    for &(factor, at) in &program.objective.added {
        costs[at] += factor as f64 * unit(at) / objective_unit;
    }
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let add = |(variable, cost)| match variable {
        &Variable::Pick { .. } => problem.add_binary_var(cost),
        _ => problem.add_var(cost, (0.0, f64::INFINITY)),
    };
    let variables: Vec<_> = program.variables.iter().zip(costs).map(add).collect();
    for row in &program.rows {
        let scale = largest(row);
        let added = row
            .added
            .iter()
            .filter(|&&(factor, _)| factor != 0)
            .map(|&(factor, at)| (at, factor as f64));
        let terms = added.chain(row.subtracted.iter().map(|&at| (at, -unit(at))));
        let terms = terms.map(|(at, factor)| (variables[at], factor / scale));
        let comparison = if row.equal {
            ComparisonOp::Eq
        } else {
            ComparisonOp::Le
        };
        problem.add_constraint(terms, comparison, row.value as f64 / scale);
    }

    let picks =
        || {
            program.variables.iter().zip(&variables).filter_map(
                |(variable, &handle)| match variable {
                    &Variable::Pick { id, .. } => Some((id, net.edge(id).to as usize, handle)),
                    _ => None,
                },
            )
        };
    let mut options = SolveOptions::default();
    options.time_limit = Some(time_limit);
    options.warm_start = best.found.as_ref().map(|found| {
        picks()
            .map(|(id, version, handle)| (handle, f64::from(found.tree[version] == id)))
            .collect()
    });
    // A solver that gives up, for want of a plan or of precision, has proved nothing here.
    let Ok(outcome) = problem.solve_with(options) else {
        return Ok(());
    };

    let mut bound = outcome.stats().best_bound.unwrap_or(0.0);
    if let Some(solution) = outcome.solution() {
        let mut tree = Tree::empty(net.nodes());
        for (id, version, _) in picks().filter(|&(.., handle)| solution.var_value(handle) > 0.5) {
            tree[version] = id;
        }
        if net.versions().all(|version| tree[version] != NONE) {
            best.offer(&tree);
        }
        if outcome.is_optimal() {
            bound = solution.objective();
        }
    }
    if let Some(reached) = best.found.as_ref().map(|found| found.totals[task.minimize]) {
        let bound = bound * objective_unit;
        let closed = outcome.is_optimal() && reached as f64 <= bound * (1.0 + TOLERANCE) + 0.5;
        best.proved = if closed {
            reached
        } else {
            ((bound * (1.0 - TOLERANCE)) as u128).min(reached.saturating_sub(1))
        };
    }
    Ok(())
}
