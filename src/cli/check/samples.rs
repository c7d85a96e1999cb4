//! Running each signature's `match` and `no_match` samples against that signature alone.

use serde::Serialize;

use crate::engine::Rejected;
use crate::formats::content::{HEAD_BYTES, identify};
use crate::load::Examples;
use crate::scan::{ScanOptions, Scanner, Verdict};
use crate::signature::toml::Sample;
use crate::signature::{Entry, Level, Problem};

#[derive(Clone, Copy, Default, Serialize)]
pub struct Score {
    pub passed: u64,
    pub failed: u64,
}

/// Adds a problem for each sample that fails.
pub fn run(files: &[Examples], problems: &mut Vec<Problem>) -> Score {
    let mut score = Score::default();
    for Examples { source, signatures } in files {
        for written in signatures {
            let scanner =
                super::compile([written.entry.clone()]).map(|it| Scanner::new(it, ScanOptions::default()));
            for sample in &written.samples {
                let outcome = match &scanner {
                    Ok(scanner) => test(scanner, &written.entry, sample),
                    Err(Rejected(cause)) => Err((cause.clone(), "simplify the signature".to_owned())),
                };
                match outcome {
                    Ok(()) => score.passed += 1,
                    Err((cause, remedy)) => {
                        score.failed += 1;
                        problems.push(source.problem(Level::Error, &sample.span, cause).with_remedy(remedy));
                    }
                }
            }
        }
    }
    score
}

/// The cause and the remedy, if the sample fails.
fn test(scanner: &Scanner, entry: &Entry, sample: &Sample) -> Result<(), (String, String)> {
    let (name, target) = match entry {
        Entry::Signature(signature) => (&signature.info.name, signature.target),
        Entry::Hash(hash) => (&hash.info.name, hash.target),
        Entry::Retype(..) | Entry::Allow(_) | Entry::Release(_) | Entry::Password(_) => return Ok(()),
    };
    let bytes = sample.bytes();
    let report = scanner.scan_bytes(&bytes);
    match (sample.matches, report.detections.first()) {
        (true, Some(_)) => Ok(()),
        (false, None) if report.verdict == Verdict::Clean => Ok(()),
        (false, None) => {
            let reasons: Vec<_> = report.reasons.iter().map(ToString::to_string).collect();
            let cause = format!("this sample of `{name}` could not be examined: {}", reasons.join("; "));
            Err((cause, "use a sample that can be scanned to its end".to_owned()))
        }
        (false, Some(detection)) => {
            let place = detection.offset.map(|offset| format!(", at offset {offset}")).unwrap_or_default();
            let cause = format!("`{name}` matches this `no_match` sample{place}");
            Err((cause, "narrow the signature, or move the sample to `match`".to_owned()))
        }
        (true, None) => {
            let kind = identify(&bytes[..bytes.len().min(HEAD_BYTES)]);
            let remedy = match target.kinds.contains(kind) {
                true => "mend the signature or the sample".to_owned(),
                false => format!(
                    "the sample's type is {}, which `target` leaves out",
                    format!("{kind:?}").to_lowercase()
                ),
            };
            Err((format!("`{name}` does not match this `match` sample"), remedy))
        }
    }
}
