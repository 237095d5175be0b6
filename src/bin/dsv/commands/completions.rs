use std::io::Write;

use clap::CommandFactory;

use crate::{Cli, Outcome, Session};

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  source <(dsv completions bash)\n  dsv completions fish > ~/.config/fish/completions/dsv.fish"
)]
pub struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub fn run(args: Args, session: &mut Session) -> Outcome {
    // Through memory, because the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "dsv", &mut script);
    Ok(session.out.write_all(&script)?)
}
