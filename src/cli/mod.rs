//! Arguments, output and progress: a file per command.

mod check;
mod clamav_values;
mod clamscan;
#[cfg(feature = "daemon")]
mod control;
#[cfg(feature = "daemon")]
mod daemon;
mod find;
mod import_clamd;
mod inputs;
mod manual;
mod quarantine;
mod scan;
mod sources;
mod update;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::error::{ContextKind, ErrorKind};
use clap::{Parser, Subcommand};

use crate::load::LoadError;
use crate::signature::escape_message;

/// Bad arguments, unusable signatures, or a file that could not be read.
const EXIT_ERROR: u8 = 2;
/// What a shell reports for a command that a closed pipe ended.
const EXIT_CLOSED_PIPE: u8 = 141;

const EXAMPLES: &str = "\
Examples:
  sigsieve scan /var/www                       scan with the built-in signatures
  sigsieve scan -s /var/lib/clamav ~/Downloads scan with ClamAV's databases
  sigsieve update                              fetch the feeds in the config
  sigsieve check my-rules.toml                 test your own signatures
  sigsieve daemon --watch /srv/uploads         scan files as they arrive";

/// A streaming virus-signature scanner for TOML, ClamAV and YARA signatures.
#[derive(Parser)]
#[command(name = "sigsieve", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Scan files, directories or standard input
    Scan(Box<scan::Args>),
    /// Load signatures, run their samples, and report what is wrong or unsupported
    Check(check::Args),
    /// Search files or standard input for one byte string
    Find(find::Args),
    /// Watch directories and serve clamd and HTTP clients, in the foreground
    #[cfg(feature = "daemon")]
    Daemon(Box<daemon::Args>),
    /// Show what the running daemon is doing
    #[cfg(feature = "daemon")]
    Status(control::Args),
    /// Have the running daemon load its signatures again
    #[cfg(feature = "daemon")]
    Reload(control::Args),
    /// List, restore or delete quarantined files
    Quarantine(quarantine::Args),
    /// Fetch the config's feeds of signatures
    Update(update::Args),
    /// Scan with clamscan's flags, output and exit codes
    Clamscan(clamscan::Args),
    /// Print the config under which the daemon answers as a clamd did
    ImportClamd(import_clamd::Args),
    /// Print the manual page, or write one for each command into a directory
    #[command(hide = true)]
    Man(manual::ManArgs),
    /// Print a shell's completion script
    #[command(hide = true)]
    Completions(manual::CompletionArgs),
}

/// Runs the command line.
pub fn main() -> ExitCode {
    if let Some(status) = crate::worker::serve_if_worker() {
        return status;
    }
    let outcome = match parse(std::env::args_os().collect()) {
        Command::Scan(args) => scan::run(*args),
        Command::Check(args) => check::run(args),
        Command::Find(args) => find::run(args),
        #[cfg(feature = "daemon")]
        Command::Daemon(args) => daemon::run(*args),
        #[cfg(feature = "daemon")]
        Command::Status(args) => control::status(&args),
        #[cfg(feature = "daemon")]
        Command::Reload(args) => control::reload(&args),
        Command::Quarantine(args) => quarantine::run(args),
        Command::Update(args) => update::run(&args),
        Command::Clamscan(args) => Ok(clamscan::run(args.arguments)),
        Command::ImportClamd(args) => import_clamd::run(&args),
        Command::Man(args) => manual::man(args),
        Command::Completions(args) => manual::completions(args),
    };
    outcome.unwrap_or_else(|error| ExitCode::from(report(&error)))
}

/// clamscan's arguments go past clap, which would take `--` and `--help` for itself.
fn parse(mut arguments: Vec<OsString>) -> Command {
    let is_clamscan = |word: &OsString| Path::new(word).file_name().is_some_and(|name| name == "clamscan");
    if let Some(at) = arguments.iter().take(2).position(is_clamscan) {
        return Command::Clamscan(clamscan::Args { arguments: arguments.split_off(at + 1) });
    }
    let error = match Cli::try_parse_from(&arguments) {
        Ok(cli) => return cli.command,
        Err(error) => error,
    };
    let flag = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
    let is_scan = arguments.get(1).is_some_and(|command| command == "scan");
    if is_scan && error.kind() == ErrorKind::UnknownArgument && clamscan::is_flag(&flag) {
        tell(format_args!(
            "error: `{flag}` is a flag of clamscan; use `sigsieve clamscan` for those, or see `sigsieve scan --help`"
        ));
        std::process::exit(EXIT_ERROR.into());
    }
    error.exit()
}

fn report(error: &anyhow::Error) -> u8 {
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return EXIT_CLOSED_PIPE;
    }
    match error.downcast_ref::<LoadError>() {
        Some(error) => tell(error),
        None => {
            let lines: Vec<_> = format!("{error:#}").lines().map(escape_message).collect();
            let message = lines.join("\n");
            tell(format_args!("error: {}", message.strip_prefix("error: ").unwrap_or(&message)));
        }
    }
    EXIT_ERROR
}

/// Writes a line to standard error. Unlike `eprintln!`, it survives that being closed.
fn tell(message: impl Display) {
    io::stderr().write_all(format!("{message}\n").as_bytes()).ok();
}

/// `1 file`, `2 files`.
fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn every_core() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_flag_is_consistent_and_explained() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            for argument in command.get_arguments() {
                assert!(argument.get_help().is_some(), "{command}: {}", argument.get_id());
            }
        }
    }
}
