//! `sigsieve check`.

mod against;
mod cost;
mod findings;
mod samples;
mod text;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use self::findings::Findings;
use super::sources::ReadingArgs;
use crate::engine::{Builder, Database, Rejected};
use crate::load::audit;
use crate::signature::Entry;

const AFTER_HELP: &str = "\
Exit status:
  0  the signatures load and pass their samples
  1  a sample failed, a signature fired on a known-good file, or --strict found something
  2  the signatures have errors, or a known-good file could not be read

Examples:
  sigsieve check my-rules.toml --against /usr/share
  sigsieve check --json /var/lib/clamav";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
#[command(mut_arg("strict", |flag| flag.help("Fail on warnings and unsupported signatures too")))]
pub struct Args {
    /// Files and directories of TOML, ClamAV or YARA signatures or of hashes; subfolders are loaded too [default: the built-in set]
    #[arg(value_name = "PATH")]
    sources: Vec<PathBuf>,
    /// Scan these known-good files, and name the signatures that fire and that cost most; may repeat
    #[arg(long, value_name = "DIR")]
    against: Vec<PathBuf>,
    /// Print the findings as one JSON object
    #[arg(long)]
    json: bool,
    /// List every unsupported signature and ignored file, not only the first few
    #[arg(long, short)]
    verbose: bool,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut audit = audit(&args.reading.load_options(&args.sources, None), !args.against.is_empty());
    let samples = samples::run(&audit.examples, &mut audit.problems);
    let database = audit.database.take().filter(|_| !args.against.is_empty());
    let against =
        database.map(|database| against::run(database, &audit.signatures, &args.against)).transpose()?;

    let findings = Findings::new(&audit, samples, against, args.reading.strict);
    let report = if args.json {
        serde_json::to_string(&findings)? + "\n"
    } else {
        text::tell_problems(&audit.problems, args.verbose);
        text::summary(&findings, args.verbose)
    };
    match io::stdout().write_all(report.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::from(findings.exit_code)),
    }
}

/// A database of just these entries.
fn compile(entries: impl IntoIterator<Item = Entry>) -> Result<Database, Rejected> {
    let mut builder = Builder::default();
    entries.into_iter().try_for_each(|entry| builder.add(entry))?;
    Database::from_image(builder.into_image()?.into_bytes()?)
}
