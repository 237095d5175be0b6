use std::io::Write;

use dsv::text::printable;

use crate::terminal::YELLOW;
use crate::{Outcome, Session};

/// Show the history
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dsv log --oneline\n  dsv log main --json")]
pub struct Args {
    /// Where to start [default: HEAD]
    #[arg(value_name = "REV")]
    revision: Option<String>,
    /// One line a commit
    #[arg(long, conflicts_with = "json")]
    oneline: bool,
    /// Show at most N commits
    #[arg(short = 'n', long, value_name = "N")]
    max_count: Option<usize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &mut Session) -> Outcome {
    let repository = session.open()?;
    let tips = match repository.resolve(args.revision.as_deref().unwrap_or("HEAD")) {
        Err(error) if args.revision.is_none() && error.kind() == dsv::ErrorKind::NotFound => {
            Vec::new()
        }
        tip => vec![tip?],
    };
    let mut log = repository.log(&tips)?;
    log.truncate(args.max_count.unwrap_or(usize::MAX));
    if args.json {
        let entry = |(id, commit): &(dsv::Id, dsv::Commit)| {
            serde_json::json!({
                "id": id, "parents": commit.parents, "author": commit.author,
                "time": commit.time, "date": commit.date(), "message": commit.message,
            })
        };
        return session.json(&log.iter().map(entry).collect::<Vec<_>>());
    }
    for (id, commit) in log {
        if args.oneline {
            writeln!(
                session.out,
                "{YELLOW}{}{YELLOW:#} {}",
                id.short(),
                printable(commit.summary())
            )?;
            continue;
        }
        writeln!(session.out, "{YELLOW}commit {id}{YELLOW:#}")?;
        writeln!(
            session.out,
            "Author: {}\nDate:   {}\n",
            printable(&commit.author),
            commit.date()
        )?;
        for line in commit.message.lines() {
            writeln!(session.out, "    {}", printable(line))?;
        }
        writeln!(session.out)?;
    }
    Ok(())
}
