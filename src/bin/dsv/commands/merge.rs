use std::io::Write;

use dsv::MergeOutcome;
use dsv::text::printable;

use crate::terminal::RED;
use crate::{Outcome, Session};

/// The most collisions shown for one path.
const MAX_SHOWN: usize = 20;

/// Merge another line of history into the current branch
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dsv merge cleanup\n  dsv merge cleanup --key station --key day\n  dsv merge --abort"
)]
pub struct Args {
    /// What to merge
    #[arg(value_name = "REV", required_unless_present = "abort")]
    revision: Option<String>,
    /// The message of the merge commit
    #[arg(short, long, value_name = "MSG")]
    message: Option<String>,
    /// A column that identifies a table's rows [default: guessed]
    #[arg(long = "key", value_name = "COLUMN")]
    keys: Vec<String>,
    /// Merge even if the histories share no commit
    #[arg(long)]
    allow_unrelated_histories: bool,
    /// Drop a merge that stopped
    #[arg(long)]
    abort: bool,
}

pub fn run(args: Args, session: &mut Session) -> Outcome {
    let repository = session.open_to_write()?;
    let Some(revision) = args.revision.filter(|_| !args.abort) else {
        return Ok(repository.abort_merge()?);
    };
    let mut options = dsv::MergeOptions::default();
    (options.message, options.keys, options.allow_unrelated) =
        (args.message, args.keys, args.allow_unrelated_histories);
    report(repository.merge(&revision, &options)?, session)
}

pub fn report(outcome: MergeOutcome, session: &mut Session) -> Outcome {
    let out = &mut session.out;
    let conflicts = match outcome {
        MergeOutcome::FastForward(id) => {
            return Ok(writeln!(out, "Fast-forwarded to {}", id.short())?);
        }
        MergeOutcome::Merged(id) => return Ok(writeln!(out, "Merged as {}", id.short())?),
        MergeOutcome::Stopped(conflicts) => conflicts,
        _ => return Ok(writeln!(out, "Already up to date")?),
    };
    for conflict in &conflicts {
        let theirs = conflict.theirs.as_ref().map_or_else(String::new, |theirs| {
            format!(" (their side is in {theirs})")
        });
        writeln!(out, "{RED}conflict{RED:#} {}{theirs}", conflict.path)?;
        for collision in conflict.collisions.iter().take(MAX_SHOWN) {
            writeln!(out, "  {}", printable(collision))?;
        }
        if conflict.collisions.len() > MAX_SHOWN {
            writeln!(out, "  and {} more", conflict.collisions.len() - MAX_SHOWN)?;
        }
    }
    let paths: Vec<_> = conflicts
        .iter()
        .take(3)
        .map(|conflict| conflict.path.to_string())
        .collect();
    let message = format!(
        "the merge stopped at {} conflict(s), starting with {}",
        conflicts.len(),
        paths.join(", ")
    );
    Err(dsv::Error::new(dsv::ErrorKind::Conflict, message)
        .with_hint("edit and `dsv add` each path, or run `dsv checkout --ours PATH` or `--theirs PATH`; then `dsv commit`")
        .into())
}
