//! `sigsieve clamscan`: clamscan's flags, lines and exit codes, for the scripts that were written for it.

mod actions;
mod command_line;
mod databases;
mod examine;
mod flags;
mod output;
mod results;
mod summary;
mod walk;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use self::actions::Action;
use self::command_line::CommandLine;
use self::examine::Examiner;
pub use self::flags::is_flag;
use self::output::Output;
use self::results::Results;
use self::summary::Summary;
use self::walk::Selection;
use super::{EXIT_ERROR, tell};
use crate::clamav_answer;

const HELP: &str = include_str!("help.txt");
/// What clamscan gives when it cannot read `--file-list`.
const EXIT_NO_LIST: u8 = 54;

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Args {
    /// clamscan's flags and paths; `sigsieve clamscan --help` lists them
    #[arg(value_name = "ARGUMENT", trailing_var_arg = true, allow_hyphen_values = true)]
    pub arguments: Vec<OsString>,
}

pub fn run(arguments: Vec<OsString>) -> ExitCode {
    let line = match CommandLine::parse(arguments) {
        Ok(line) => line,
        Err(complaint) => return fail(&[complaint, "Can't parse command line options".into()]),
    };
    if line.is_on("help") {
        return print(HELP.trim_end());
    }
    if line.is_on("version") {
        return print(&clamav_answer::version(databases::daily(&line).as_ref()));
    }
    let refusals = line.refusals();
    if !refusals.is_empty() {
        return fail(&refusals);
    }
    let mut output = match Output::new(&line) {
        Ok(output) => output,
        Err(error) => return fail(&[format!("{error:#}")]),
    };
    line.notes().iter().for_each(|note| output.note(note));
    let code = scan(&line, &mut output).unwrap_or_else(|error| {
        output.error(format!("{error:#}").as_bytes());
        EXIT_ERROR
    });
    code.into()
}

fn scan(line: &CommandLine, output: &mut Output) -> anyhow::Result<u8> {
    let (mut summary, action) = (Summary::start(), Action::new(line)?);
    let selection = Selection::new(line, output);
    let paths = match walk::named_paths(line, output) {
        Ok(paths) => paths,
        Err(error) => {
            output.error(format!("{error:#}").as_bytes());
            return Ok(EXIT_NO_LIST);
        }
    };
    match databases::load(line, output) {
        Ok((loaded, sources)) => {
            summary.signatures = loaded.counts.total_loaded();
            let examiner = Examiner::new(line, loaded.database, sources)?;
            examiner.warning().iter().for_each(|warning| output.note(warning));
            let mut results = Results::new(line, action, output, &mut summary);
            examiner.run(selection.walk(paths), |step| results.take(step));
        }
        Err(error) => {
            format!("{error:#}").lines().for_each(|line| output.error(line.as_bytes()));
            summary.has_failed = true;
        }
    }
    summary.has_failed |= !output.is_open();
    if !line.is_on("no-summary") && !line.is_on("disable-summary") {
        output.summary(&summary.text());
    }
    Ok(summary.exit_code())
}

fn print(text: &str) -> ExitCode {
    writeln!(io::stdout(), "{text}").map_or(EXIT_ERROR.into(), |()| ExitCode::SUCCESS)
}

fn fail(complaints: &[String]) -> ExitCode {
    complaints.iter().for_each(|complaint| tell(format_args!("ERROR: {complaint}")));
    EXIT_ERROR.into()
}
