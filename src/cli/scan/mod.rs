//! `sigsieve scan`.

mod args;
mod capture;
mod files;
mod output;
mod progress;
mod signatures;
mod totals;

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

pub use self::args::Args;
use self::args::Inputs;
use self::capture::Capturer;
use self::files::Files;
use self::output::Output;
use self::progress::Progress;
use super::{every_core, tell};
use crate::load::load;
use crate::scan::{Cause, Report};
use crate::state::{CleanFiles, State};
use crate::worker::{Pool, Supervisor};

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let started = Instant::now();
    let (scan_options, walk_options) = (args.scan_options()?, args.walk.options()?);
    let Inputs { paths, excluded, stdin } = args.inputs(&walk_options.excludes)?;
    let chosen = args.signatures()?;

    // The bar would write over what someone is typing.
    let progress = Progress::start(!args.output.no_progress && !paths.is_empty());
    let (pool, load_options) = (Pool::for_command(&scan_options, args.budget()), chosen.options.clone());
    let loaded = load(&load_options)?;
    progress.hiding(|| chosen.tell_about(&loaded));
    let signatures = loaded.counts.total_loaded();
    let own = load_options.sources.iter().chain(&loaded.included).chain(&load_options.cache_dir);
    let capturer =
        args.quarantine.as_deref().map(|directory| Capturer::new(directory, own, &paths)).transpose()?;
    let warn = |warning: &str| tell(format_args!("warning: {warning}"));
    let state = args.state_dir.as_deref().map(|directory| State::open(directory, warn));
    let trust_for = args.trust_for.unwrap_or_default();
    let clean_files =
        state.as_ref().map(|state| CleanFiles::new(state, loaded.digest, &scan_options, trust_for));
    if let Some(warning) = pool.confinement().warning() {
        progress.hiding(|| warn(&warning));
    }
    let reload = Box::new(move || load(&load_options));
    let scanner = Supervisor::new(pool, loaded.database, reload, scan_options);

    progress.count(&paths, &walk_options);
    let mut output = Output::new(&args.output, progress);
    let threads = args.threads.unwrap_or_else(every_core);
    for path in &excluded {
        let _ = output.file(path, &Report::unscanned(Cause::Excluded), None);
    }
    let output = Mutex::new(output);
    if !paths.is_empty() {
        Files { clean_files, capturer, output: &output }.scan(&scanner, &paths, &walk_options, threads);
    }
    let mut output = output.into_inner().unwrap_or_else(PoisonError::into_inner);
    output.end_files();
    if let Some(state) = state {
        state.close();
    }
    if stdin && output.is_open() {
        let report =
            scanner.scan_pipe(io::stdin(), Path::new(super::inputs::STDIN), |found| output.early(found));
        output.standard_input(&report);
    }
    Ok(ExitCode::from(output.finish(signatures, started.elapsed())))
}
