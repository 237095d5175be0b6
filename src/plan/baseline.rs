//! Aims the paper's heuristics at a goal.
//!
//! Each has one knob that trades storage for recreation: LMG's moves, MP's bound, LAST's α. Where
//! the goal does not set the knob itself, it is found by binary search, as in the paper.

use super::last::Last;
use super::task::{Best, UNBOUNDED};
use super::tree::Tree;
use super::{Algorithm, Measure, Options, gith, lmg, mp};

/// Offers `best` what `algorithm` finds. Does nothing for `Auto` and `Ilp`.
pub(super) fn run(best: &mut Best, algorithm: Algorithm, options: &Options) {
    let net = best.net;
    match algorithm {
        Algorithm::Mca => _ = best.offer(net.smallest()),
        Algorithm::Spt => _ = best.offer(net.fastest()),
        Algorithm::Lmg => local_move_greedy(best),
        Algorithm::Mp => modified_prim(best),
        Algorithm::Last => last(best, options.alpha),
        Algorithm::Gith => {
            let depth = u32::try_from(best.task.limits.depth).unwrap_or(gith::DEFAULT_DEPTH);
            best.offer(&gith::git_heuristic(
                net,
                options.window.unwrap_or(usize::MAX),
                depth,
            ));
        }
        Algorithm::Auto | Algorithm::Ilp => {}
    }
}

fn local_move_greedy(best: &mut Best) {
    let net = best.net;
    let moves = lmg::moves(net, best.task.limits.storage);
    let last = moves.len() as u128;
    bisect(best, 0, last, 64, |knob| {
        lmg::replay(net, &moves[..(last - knob) as usize])
    });
}

fn modified_prim(best: &mut Best) {
    let (net, task) = (best.net, best.task);
    let grow = |theta| mp::modified_prim(net, theta, task.limits.depth);
    if task.minimize == Measure::Depth {
        best.offer(&mp::modified_prim(
            net,
            UNBOUNDED,
            net.least(Measure::Depth),
        ));
        return;
    }
    let loosest = best.offer(&grow(task.limits.max)).max.min(task.limits.max);
    if task.minimize != Measure::Storage || best.found.is_none() {
        // Each step is a pass over all edges, so large graphs get a coarser search.
        let steps = if net.edges.len() > 1_000_000 { 8 } else { 24 };
        let tightest = net.least(Measure::MaxRecreation);
        bisect(best, tightest, loosest.max(tightest), steps, grow);
    }
}

fn last(best: &mut Best, alpha: Option<f64>) {
    /// The knob counts α in these steps.
    const UNIT: u128 = 1 << 16;
    let last = Last::new(best.net);
    match alpha {
        Some(alpha) => _ = best.offer(&last.tree(alpha)),
        None => {
            let widest = (last.widest_stretch() * UNIT as f64).ceil() as u128;
            bisect(best, UNIT, widest, 20, |knob| {
                last.tree(knob as f64 / UNIT as f64)
            });
        }
    }
}

/// Searches a knob whose setting `fast` favours recreation and whose higher setting `small`
/// favours storage.
fn bisect(
    best: &mut Best,
    mut fast: u128,
    mut small: u128,
    steps: u32,
    tree: impl Fn(u128) -> Tree,
) {
    let task = best.task;
    let mut wants_smaller = |knob| {
        let totals = best.offer(&tree(knob));
        match task.minimize {
            Measure::Storage => totals.with(Measure::Storage, 0).within(&task.limits),
            _ => totals.storage > task.limits.storage,
        }
    };
    if !wants_smaller(fast) && task.minimize != Measure::Storage || wants_smaller(small) {
        return;
    }
    for _ in 0..steps {
        if small - fast <= 1 {
            break;
        }
        // The ends can be orders of magnitude apart, so halve the ratio and not the difference.
        let middle = (fast.max(1) as f64 * small as f64).sqrt() as u128;
        let middle = middle.clamp(fast + 1, small - 1);
        *(if wants_smaller(middle) {
            &mut fast
        } else {
            &mut small
        }) = middle;
    }
}
