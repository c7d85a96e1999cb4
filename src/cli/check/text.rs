//! The findings of `check`, for a person.

use std::collections::{BTreeMap, HashMap};

use indicatif::DecimalBytes;

use super::against::{Files, Trial};
use super::findings::Findings;
use crate::cli::{counted, tell};
use crate::signature::{Level, Problem, escape, escape_message};

/// How many unsupported signatures are shown for each reason, and how many ignored files.
const MAX_SHOWN: usize = 5;

pub fn tell_problems(problems: &[Problem], verbose: bool) {
    let mut seen: HashMap<&str, usize> = HashMap::new();
    let mut hidden = 0;
    for problem in problems {
        let Level::Unsupported(reason) = &problem.level else {
            tell(format_args!("{problem}\n"));
            continue;
        };
        let count = seen.entry(reason).or_default();
        *count += 1;
        if verbose || *count <= MAX_SHOWN {
            tell(format_args!("{problem}\n"));
        } else {
            hidden += 1;
        }
    }
    if hidden > 0 {
        tell(format_args!("note: `--verbose` lists {}\n", counted(hidden, "more unsupported signature")));
    }
}

pub fn summary(findings: &Findings<'_>, verbose: bool) -> String {
    let source = match findings.files.len() {
        0 => String::new(),
        files => format!(" from {}", counted(files as u64, "file")),
    };
    let mut lines = vec![format!("Loaded {}{source}", counted(findings.loaded, "signature"))];
    lines.extend(table(findings.loaded_by_kind));
    if findings.files_in_subdirectories > 0 {
        let files = counted(findings.files_in_subdirectories, "file");
        lines.push(format!("Subfolders are loaded too, which clamscan does not do: {files} came from them"));
    }
    if findings.allowed > 0 {
        lines.push(format!("Loaded {}", counted(findings.allowed, "allow-list item")));
    }
    if findings.unsupported > 0 {
        let kinds: Vec<_> =
            findings.unsupported_by_kind.iter().map(|(kind, n)| format!("{kind}: {n}")).collect();
        let total = counted(findings.unsupported, "unsupported signature");
        lines.push(format!("Left out {total} ({})", kinds.join(", ")));
        lines.extend(table(findings.unsupported_by_reason));
    }
    if !findings.ignored.is_empty() {
        let shown = findings.ignored.iter().take(if verbose { usize::MAX } else { MAX_SHOWN });
        let total = findings.ignored.len() as u64;
        lines.push(format!(
            "Ignored {} without signatures: {}",
            counted(total, "file"),
            listed(shown, total)
        ));
    }
    let samples = findings.samples;
    if samples.passed + samples.failed > 0 {
        lines.push(format!("Samples: {} passed, {} failed", samples.passed, samples.failed));
    }
    lines.extend(findings.against.iter().flat_map(trial));
    let verdict = if findings.ok { "Passed" } else { "Failed" };
    lines.push(format!(
        "{verdict}: {}, {}",
        counted(findings.errors, "error"),
        counted(findings.warnings, "warning")
    ));
    lines.join("\n") + "\n"
}

fn table(counts: &BTreeMap<String, u64>) -> Vec<String> {
    let mut rows: Vec<_> = counts.iter().collect();
    rows.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    rows.into_iter().map(|(label, count)| format!("{count:>10}  {}", escape_message(label))).collect()
}

fn listed<'a>(shown: impl IntoIterator<Item = &'a String>, total: u64) -> String {
    let shown: Vec<_> = shown.into_iter().map(escape).collect();
    format!("{}{}", shown.join(", "), if total > shown.len() as u64 { ", ..." } else { "" })
}

fn trial(trial: &Trial) -> Vec<String> {
    let described = |on: &Files| format!("{}: {}", counted(on.files, "file"), listed(&on.examples, on.files));
    let mut lines = vec![format!(
        "Scanned {} ({}): {} fired",
        counted(trial.files, "known-good file"),
        DecimalBytes(trial.bytes),
        counted(trial.fired.len() as u64, "signature"),
    )];
    lines.extend(
        trial.fired.iter().map(|fired| format!("  {} on {}", escape(&fired.name), described(&fired.on))),
    );
    let gaps = [("Could not read", &trial.unreadable), ("Could not examine all of", &trial.incomplete)];
    lines.extend(
        gaps.iter().filter(|(_, on)| on.files > 0).map(|(what, on)| format!("{what} {}", described(on))),
    );
    if !trial.costliest.is_empty() {
        lines.push("Costliest signatures, by their speed when loaded alone".to_owned());
    }
    let costs = trial.costliest.iter();
    lines.extend(
        costs.map(|cost| format!("{:>10.1} MB/s  {}", cost.megabytes_per_second, escape(&cost.name))),
    );
    lines
}
