use std::path::PathBuf;

use crate::session::relative;
use crate::{Outcome, Session};

/// Write a commit's files into another folder
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dsv export v1 ../v1\n  dsv export HEAD~5 ../old -- raw/")]
pub struct Args {
    /// The commit
    #[arg(value_name = "REV")]
    revision: String,
    /// Where to write; created if need be
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Write only these files or folders
    #[arg(value_name = "PATH", last = true)]
    paths: Vec<PathBuf>,
}

pub fn run(args: Args, session: &mut Session) -> Outcome {
    let repository = session.open_to_write()?;
    Ok(repository.export(
        repository.resolve(&args.revision)?,
        args.folder,
        &relative(&repository, &args.paths)?,
    )?)
}
