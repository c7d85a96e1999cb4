//! The text of replies, in clamd's words.

use crate::clamav_answer::{Answer, FILE_TOO_LARGE, version};
use crate::config::Clamd;
use crate::daemon::service::Service;
use crate::scan::{Report, Verdict};
use crate::signature::Release;

const COMMANDS: &str = "SCAN QUIT RELOAD PING CONTSCAN VERSIONCOMMANDS VERSION END SHUTDOWN MULTISCAN FILDES \
    STATS IDSESSION INSTREAM DETSTATSCLEAR DETSTATS ALLMATCHSCAN";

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
    pub fn verdict(&mut self, name: &[u8], report: &Report, all_matches: bool, settings: &Clamd) {
        self.answer(name, &answer_for(report, settings), all_matches);
    }

    pub fn answer(&mut self, name: &[u8], answer: &Answer, all_matches: bool) {
        match answer {
            Answer::Ok => self.about(name, "OK"),
            Answer::Found(names) => {
                for found in names.iter().take(if all_matches { usize::MAX } else { 1 }) {
                    self.about(name, &format!("{found} FOUND"));
                }
            }
            Answer::Error(why) => self.about(name, &format!("{why} ERROR")),
        }
    }

    fn push(&mut self, parts: &[&[u8]]) {
        self.bytes.extend(self.prefix.as_bytes());
        parts.iter().for_each(|part| self.bytes.extend(*part));
        self.bytes.push(self.terminator);
    }
}

pub fn answer_for(report: &Report, settings: &Clamd) -> Answer {
    let is_unmatched = matches!(report.verdict, Verdict::Clean | Verdict::Incomplete);
    if is_unmatched && report.bytes > settings.alert_larger_than {
        return Answer::Found(vec![FILE_TOO_LARGE.to_owned()]);
    }
    Answer::new(report, &settings.incomplete)
}

pub fn version_commands(daily: Option<&Release>) -> String {
    format!("{}| COMMANDS: {COMMANDS}", version(daily))
}

/// The request itself counts as a live thread, as in clamd. The one pool is the whole process.
pub fn stats(service: &Service) -> String {
    let usage = service.signatures.pool.usage();
    let (live, queued) =
        (service.threads.running() + usage.busy + 1, service.threads.waiting() + usage.waiting);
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
