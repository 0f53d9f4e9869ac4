use clap_complete::Shell;

use crate::error::CommandError;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub(crate) fn run(args: &Args, mut cli: clap::Command) -> Result<(), CommandError> {
    // The generator panics if a write fails, as one to a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "smalti", &mut script);
    output::bytes(&script)
}
