//! `sigsieve find`.

mod search;
mod view;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufWriter, Read, StdoutLock, Write};
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::anyhow;

use self::search::Search;
use super::inputs::{STDIN, WalkArgs, parse_chunk_size};
use super::{EXIT_ERROR, tell};
use crate::matcher::Algorithm;
use crate::scan::walk;
use crate::scan::{EntryKind, WalkOptions};
use crate::signature::{escape_path, toml::hex_bytes};

const EXIT_NOT_FOUND: u8 = 1;
const MAX_CONTEXT_BYTES: u64 = 4096;

const AFTER_HELP: &str = "\
Offsets count bytes from 0. Files are searched as they are: archives are not unpacked.

Exit status:
  0  the string was found
  1  it was not
  2  a file could not be read (unless --quiet found the string), or the arguments are unusable

Examples:
  sigsieve find --text 'x7_gate_key' /var/www
  sigsieve find --hex '7f 45 4c 46' --first firmware.bin
  zcat access.log.gz | sigsieve find --text /gate.php --count -";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Files and directories to search; `-` is standard input
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    pattern: PatternArgs,
    #[command(flatten)]
    question: Question,
    /// Show this many bytes on either side of each match
    #[arg(long, short = 'C', value_name = "BYTES", default_value_t = 8)]
    #[arg(value_parser = clap::value_parser!(u64).range(..=MAX_CONTEXT_BYTES))]
    context: u64,
    /// Name the file even when only one is searched
    #[arg(long, short = 'H')]
    with_filename: bool,
    /// How to search; the result is the same with each
    #[arg(long, value_name = "NAME", value_enum, default_value_t)]
    algorithm: Algorithm,
    /// Read this many bytes at a time; the result is the same at any size
    #[arg(long, value_name = "BYTES", value_parser = parse_chunk_size, default_value = "128KiB")]
    chunk_size: usize,
    #[command(flatten, next_help_heading = "Choosing files")]
    walk: WalkArgs,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct PatternArgs {
    /// Search for this text, exactly as given
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    text: Option<OsString>,
    /// Search for these bytes, in hex of any case and spacing
    #[arg(long, value_name = "HEX")]
    hex: Option<String>,
}

impl PatternArgs {
    fn bytes(&self) -> anyhow::Result<Vec<u8>> {
        match &self.hex {
            Some(digits) => hex_bytes(digits).map_err(|cause| anyhow!("--hex: {cause}")),
            None => Ok(self.text.clone().unwrap_or_default().into_vec()),
        }
    }
}

/// With none of these, every match is shown.
#[derive(clap::Args, Clone, Copy)]
#[group(multiple = false)]
struct Question {
    /// Print how often it occurs in each file, overlaps included
    #[arg(long, short)]
    count: bool,
    /// Print where it first occurs in each file
    #[arg(long)]
    first: bool,
    /// Print nothing, and stop at the first match
    #[arg(long, short)]
    quiet: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let options = args.walk.options()?;
    let mut hunt = Hunt {
        search: Search::new(&args.pattern.bytes()?, args.algorithm, args.chunk_size)?,
        question: args.question,
        context: args.context,
        shows_names: args.with_filename
            || args.paths.len() > 1
            || args.paths.iter().any(|path| path.is_dir()),
        out: BufWriter::new(io::stdout().lock()),
        found: false,
        failed: false,
    };
    for (path, opened) in args.paths.iter().flat_map(|root| inputs(root, &options)) {
        hunt.answer(&path, opened)?;
        if hunt.found && args.question.quiet {
            return Ok(ExitCode::SUCCESS);
        }
    }
    Ok(match (hunt.failed, hunt.found) {
        (true, _) => ExitCode::from(EXIT_ERROR),
        (false, true) => ExitCode::SUCCESS,
        (false, false) => ExitCode::from(EXIT_NOT_FOUND),
    })
}

type Opened = io::Result<Box<dyn Read>>;

/// Everything to be searched under one argument, opened as it is reached.
fn inputs<'a>(root: &Path, options: &'a WalkOptions) -> Box<dyn Iterator<Item = (PathBuf, Opened)> + 'a> {
    if root.as_os_str() == STDIN {
        return Box::new(std::iter::once((root.to_owned(), Ok(Box::new(io::stdin()) as _))));
    }
    Box::new(walk(root, options).filter_map(|entry| {
        let file = match entry.kind {
            // If a FIFO has taken the file's place since it was listed, opening it must not wait.
            EntryKind::File => File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&entry.path),
            EntryKind::Stream => File::open(&entry.path),
            EntryKind::Failed(error) => Err(error),
            _ => return None,
        };
        Some((entry.path, file.map(|file| Box::new(file) as _)))
    }))
}

/// One search through many inputs.
struct Hunt {
    search: Search,
    question: Question,
    context: u64,
    shows_names: bool,
    out: BufWriter<StdoutLock<'static>>,
    found: bool,
    failed: bool,
}

impl Hunt {
    /// Fails only if the answer cannot be written. An unreadable input is reported and remembered.
    fn answer(&mut self, path: &Path, opened: Opened) -> io::Result<()> {
        let label = if self.shows_names { escape_path(path) + ":" } else { String::new() };
        let Question { count, first, quiet } = self.question;
        let read = match opened {
            Ok(mut input) if count || first || quiet => self.print_number(&label, &mut input)?,
            Ok(mut input) => self.print_each(&label, &mut input)?,
            Err(error) => Err(error),
        };
        self.out.flush()?;
        if let Err(error) = read {
            self.failed = true;
            tell(format_args!("error: {}: {error}", escape_path(path)));
        }
        Ok(())
    }

    /// The outer result is that of writing, the inner that of reading.
    fn print_number(&mut self, label: &str, input: &mut dyn Read) -> io::Result<io::Result<()>> {
        let (mut matches, mut first) = (0_u64, None);
        let read = self.search.offsets(input, |offset| {
            matches += 1;
            first.get_or_insert(offset);
            if self.question.count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        self.found |= matches > 0;
        let number = if self.question.count { Some(matches) } else { first };
        if let Some(number) = number.filter(|_| read.is_ok() && !self.question.quiet) {
            writeln!(self.out, "{label}{number}")?;
        }
        Ok(read)
    }

    fn print_each(&mut self, label: &str, input: &mut dyn Read) -> io::Result<io::Result<()>> {
        let mut written = Ok(());
        let read = self.search.hits(input, self.context, |hit| {
            self.found |= hit.is_some();
            written = match hit {
                Some(hit) => writeln!(self.out, "{label}{hit}"),
                None => self.out.flush(),
            };
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        written.map(|()| read)
    }
}
