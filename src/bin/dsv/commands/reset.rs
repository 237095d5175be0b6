use std::io::Write;

use dsv::ResetMode;

use crate::{Outcome, Session};

/// Move the current branch, and by default the index, to another commit
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dsv reset --soft HEAD~1\n  dsv reset --hard 'HEAD@{1}'")]
#[command(group = clap::ArgGroup::new("mode").args(["soft", "mixed", "hard"]))]
pub struct Args {
    /// Where to move it
    #[arg(value_name = "REV", default_value = "HEAD")]
    revision: String,
    /// Leave the index and the working tree alone
    #[arg(long)]
    soft: bool,
    /// Reset the index, but not the working tree (the default)
    #[arg(long)]
    mixed: bool,
    /// Reset the working tree too, discarding uncommitted changes
    #[arg(long)]
    hard: bool,
}

pub fn run(args: Args, session: &mut Session) -> Outcome {
    let mode = match (args.soft, args.hard) {
        (true, _) => ResetMode::Soft,
        (_, true) => ResetMode::Hard,
        _ => ResetMode::Mixed,
    };
    let repository = session.open_to_write()?;
    let id = repository.reset(&args.revision, mode)?;
    let summary = dsv::text::printable(repository.read_commit(id)?.summary());
    Ok(writeln!(
        session.out,
        "HEAD is now at {} {summary}",
        id.short()
    )?)
}
