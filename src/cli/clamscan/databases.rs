//! The signatures that clamscan would load.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{anyhow, ensure};

use super::command_line::CommandLine;
use super::output::Output;
use crate::cli::clamav_values::DATABASE_DIRECTORY;
use crate::load::{self, DEFAULT_MAX_AGE, LoadOptions, Loaded, SourceDate};
use crate::signature::{Problem, Release, clamav, escape_path, yara};

/// Gives the signatures, and what they were loaded with.
pub fn load(line: &CommandLine, output: &mut Output) -> anyhow::Result<(Loaded, LoadOptions)> {
    let mut sources = Vec::new();
    for named in named(line) {
        let found = sources_in(&named, line.is_on("official-db-only"));
        ensure!(!found.is_empty(), "No supported database files found in {}", escape_path(&named));
        sources.extend(found);
    }
    let options = LoadOptions {
        sources,
        cache_dir: load::default_cache_dir(),
        detect_pua: line.is_on("detect-pua"),
        ..LoadOptions::default()
    };
    let loaded = load::load(&options).map_err(|error| {
        anyhow!(error.problems.iter().map(Problem::one_line).collect::<Vec<_>>().join("\n"))
    })?;
    for warning in loaded.problems.iter().map(Problem::one_line).chain(loaded.counts.unsupported_summary()) {
        output.note(&warning);
    }
    let dates: Vec<_> = loaded.database.releases().iter().filter_map(SourceDate::of_release).collect();
    if let Some(days) = line.number("fail-if-cvd-older-than") {
        let limit = Duration::from_secs(days.saturating_mul(86_400));
        let is_recent = dates.iter().any(|date| date.age(limit).age_seconds <= limit.as_secs());
        ensure!(is_recent, "Virus database is older than {days} days!");
    }
    for warning in dates.iter().filter_map(|date| date.age(DEFAULT_MAX_AGE).warning()) {
        output.caveat(warning.as_bytes());
    }
    Ok((loaded, options))
}

/// The newest `daily`, from its header alone.
pub fn daily(line: &CommandLine) -> Option<Release> {
    let files = named(line).into_iter().flat_map(|named| sources_in(&named, true));
    let releases = files.filter_map(|file| clamav::release(&file));
    releases.filter(|release| release.name == "daily").max_by_key(|release| release.version)
}

fn named(line: &CommandLine) -> Vec<PathBuf> {
    let named: Vec<_> = line.texts("database").map(PathBuf::from).collect();
    if named.is_empty() { vec![DATABASE_DIRECTORY.into()] } else { named }
}

/// clamscan does not look into the subdirectories of a database directory.
fn sources_in(named: &Path, official_only: bool) -> Vec<PathBuf> {
    let is_official = |path: &Path| path.extension().is_some_and(|ending| ending == "cvd" || ending == "cld");
    let Ok(entries) = named.read_dir() else {
        return if official_only && !is_official(named) { Vec::new() } else { vec![named.to_owned()] };
    };
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    if !official_only && !paths.iter().any(|path| path.is_dir()) && !load::is_awaited(named) {
        return vec![named.to_owned()];
    }
    let is_database = |path: &Path| clamav::recognises(path) || yara::recognises(path);
    paths.retain(|path| path.is_file() && if official_only { is_official(path) } else { is_database(path) });
    paths.sort();
    paths
}
