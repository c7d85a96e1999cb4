//! The text of replies, in clamd's words.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::daemon::alert::reasons;
use crate::daemon::config::IncompleteReply;
use crate::daemon::service::Service;
use crate::scan::{Cause, Report, Verdict};
use crate::signature::{Info, Origin, Release, escape_message};

/// The release of ClamAV whose protocol this is. Clients compare it with a minimum.
const CLAMAV_VERSION: &str = "1.4.6";
const COMMANDS: &str = "SCAN QUIT RELOAD PING CONTSCAN VERSIONCOMMANDS VERSION END SHUTDOWN MULTISCAN FILDES \
    STATS IDSESSION INSTREAM DETSTATSCLEAR DETSTATS ALLMATCHSCAN";
/// Clients read a reply into a buffer of a kilobyte or so, and need its last word.
const MAX_REASON_BYTES: usize = 400;

/// The lines of one reply, each numbered if it is part of a session.
pub struct Reply {
    pub bytes: Vec<u8>,
    prefix: String,
    terminator: u8,
}

impl Reply {
    pub fn new(id: Option<u64>, terminator: u8) -> Self {
        Self { bytes: Vec::new(), prefix: id.map(|id| format!("{id}: ")).unwrap_or_default(), terminator }
    }

    pub fn line(&mut self, text: &str) {
        self.push(&[text.as_bytes()]);
    }

    pub fn about(&mut self, name: &[u8], text: &str) {
        self.push(&[name, b": ", text.as_bytes()]);
    }

    /// What there is to say about one object: a line for each name found, or one line.
    pub fn verdict(&mut self, name: &[u8], report: &Report, all_matches: bool, incomplete: IncompleteReply) {
        match report.verdict {
            Verdict::Clean => self.about(name, "OK"),
            Verdict::Infected => {
                let mut seen = std::collections::HashSet::new();
                let found = report.detections.iter().map(|detection| signature_name(&detection.info));
                let distinct = found.filter(|found| seen.insert(found.clone()));
                for found in distinct.take(if all_matches { usize::MAX } else { 1 }) {
                    self.about(name, &format!("{found} FOUND"));
                }
            }
            Verdict::Incomplete if incomplete == IncompleteReply::Found => {
                self.about(name, &format!("Heuristics.{} FOUND", heuristic(report)));
            }
            _ => self.about(name, &format!("{} ERROR", plain_reasons(report))),
        }
    }

    fn push(&mut self, parts: &[&[u8]]) {
        self.bytes.extend(self.prefix.as_bytes());
        parts.iter().for_each(|part| self.bytes.extend(*part));
        self.bytes.push(self.terminator);
    }
}

fn signature_name(info: &Info) -> String {
    let suffix = if info.origin == Origin::ClamAvContainer { "" } else { ".UNOFFICIAL" };
    let family = if info.origin == Origin::Yara { "YARA." } else { "" };
    format!("{family}{}{suffix}", escape_message(&info.name))
}

/// Reasons name members, which the sender chose, and clients search a whole reply for these words.
fn plain_reasons(report: &Report) -> String {
    let mut text = reasons(report).replace("OK", "Ok").replace("FOUND", "Found").replace(": ", " - ");
    text.truncate(text.floor_char_boundary(MAX_REASON_BYTES));
    text
}

fn heuristic(report: &Report) -> &'static str {
    let named = report.reasons.iter().find_map(|reason| match &reason.cause {
        Cause::Encrypted => Some("Encrypted.Archive"),
        Cause::Limit(limit) => Some(match limit.key() {
            "max_depth" => "Limits.Exceeded.MaxRecursion",
            "max_members" => "Limits.Exceeded.MaxFiles",
            "max_time" => "Limits.Exceeded.MaxScanTime",
            "max_spool" => "Limits.Exceeded.MaxFileSize",
            _ => "Limits.Exceeded.MaxScanSize",
        }),
        _ => None,
    });
    named.unwrap_or("Incomplete")
}

/// As with clamd, the release and its date in local time follow only if `daily` is loaded.
pub fn version(daily: Option<&Release>) -> String {
    let release = daily.map(|daily| {
        let built =
            Timestamp::from_second(daily.built).unwrap_or_default().to_zoned_datetime(TimeZone::system());
        format!("/{}/{}", daily.version, built.strftime("%a %b %e %H:%M:%S %Y"))
    });
    format!("ClamAV {CLAMAV_VERSION}{}", release.unwrap_or_default())
}

pub fn version_commands(daily: Option<&Release>) -> String {
    format!("{}| COMMANDS: {COMMANDS}", version(daily))
}

/// The request itself counts as a live thread, as in clamd. The one pool is the whole process.
pub fn stats(service: &Service) -> String {
    let usage = service.signatures.pool.usage();
    let (live, queued) =
        (service.workers.running() + usage.busy + 1, service.workers.waiting() + usage.waiting);
    let max = service.config.thread_count().max(live);
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages: f64 = statm.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or_default();
    let resident = pages * rustix::param::page_size() as f64 / f64::from(1 << 20);
    format!(
        "POOLS: 1\n\nSTATE: VALID PRIMARY\nTHREADS: live {live}  idle 0 max {max} idle-timeout 10\n\
         QUEUE: {queued} items\n\tSTATS 0.000000 \n\nMEMSTATS: heap N/A mmap N/A used N/A free N/A \
         releasable N/A pools 1 pools_used {resident:.3}M pools_total {resident:.3}M\nEND"
    )
}
