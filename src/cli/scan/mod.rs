//! `sigsieve scan`.

mod args;
mod output;
mod progress;
mod totals;

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

pub use self::args::Args;
use self::output::Output;
use self::progress::Progress;
use super::{counted, every_core, tell};
use crate::load::{Loaded, load};
use crate::worker::{NoHooks, Supervisor};

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let started = Instant::now();
    let (scan_options, walk_options) = (args.scan_options()?, args.walk.options()?);
    let (paths, stdin) = args.inputs()?;

    // The bar would write over what someone is typing.
    let progress = Progress::start(!args.output.no_progress && !paths.is_empty());
    let loaded = load(&args.load_options())?;
    progress.hiding(|| tell_warnings(&loaded));
    let signatures = loaded.counts.total_loaded();
    let scanner = Supervisor::new(loaded.database, scan_options);

    progress.count(&paths, &walk_options);
    let mut output = Output::new(&args.output, progress);
    let threads = args.threads.unwrap_or_else(every_core);
    if !paths.is_empty() {
        scanner
            .scan_paths(&paths, &walk_options, threads, &NoHooks, |path, report| output.file(path, &report));
    }
    output.end_progress();
    if stdin && output.is_open() {
        let report =
            scanner.scan_pipe(io::stdin(), Path::new(super::inputs::STDIN), |found| output.early(found));
        output.standard_input(&report);
    }
    Ok(ExitCode::from(output.finish(signatures, started.elapsed())))
}

fn tell_warnings(loaded: &Loaded) {
    for problem in &loaded.problems {
        tell(format_args!("warning: {}", problem.one_line()));
    }
    let unlisted = loaded.counts.warnings.saturating_sub(loaded.problems.len() as u64);
    if unlisted > 0 {
        tell(format_args!("warning: {}; `sigsieve check` lists them all", counted(unlisted, "more warning")));
    }
    if let Some(summary) = loaded.counts.unsupported_summary() {
        tell(format_args!("note: {summary}; `sigsieve check` has the details"));
    }
}
