//! Counts what the daemon does, and writes it in Prometheus's format.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use prometheus_client::encoding::{EncodeMetric, text};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::alert::Source;
use super::status::{GapKind, Status, WorkerStatus};
use crate::load::SourceAge;
use crate::scan::{Cause, Report, Verdict};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const VERDICTS: [Verdict; 4] = [Verdict::Clean, Verdict::Infected, Verdict::Incomplete, Verdict::Error];
const INCOMPLETE_REASONS: [&str; 5] = ["encrypted", "unsupported", "damaged", "limit", "undecided"];
const REFUSALS: [&str; 7] =
    ["path_over_tcp", "shutdown", "stream_size", "no_descriptor", "in_session", "too_long", "unknown"];

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub struct Metrics {
    scans: Family<Labels<2>, Counter>,
    bytes: Family<Labels<1>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    alerts: Family<Labels<1>, Counter>,
    incomplete: Family<Labels<1>, Counter>,
    refused_commands: Family<Labels<1>, Counter>,
    pub cached: Counter,
    pub refused_connections: Counter,
    pub overflows: Counter,
    pub sweeps: Counter,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            scans: Family::default(),
            bytes: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.00025, 4.0, 10))),
            alerts: Family::default(),
            incomplete: by_reason(&INCOMPLETE_REASONS),
            refused_commands: by_reason(&REFUSALS),
            cached: Counter::default(),
            refused_connections: Counter::default(),
            overflows: Counter::default(),
            sweeps: Counter::default(),
        }
    }
}

/// Every series exists from the start, so that its first count is an increase.
fn by_reason(reasons: &[&'static str]) -> Family<Labels<1>, Counter> {
    let family = Family::default();
    reasons.iter().for_each(|reason| drop(family.get_or_create(&[("reason", *reason)])));
    family
}

fn reason_of(cause: &Cause) -> &'static str {
    match cause {
        Cause::Encrypted => "encrypted",
        Cause::Unsupported(_) => "unsupported",
        Cause::Damaged(_) => "damaged",
        Cause::Limit(_) => "limit",
        _ => "undecided",
    }
}

impl Metrics {
    /// Counts an incomplete object once for each kind of reason that it has.
    pub fn left_unexamined(&self, report: &Report) {
        for reason in INCOMPLETE_REASONS {
            if report.reasons.iter().any(|own| reason_of(&own.cause) == reason) {
                self.incomplete.get_or_create(&[("reason", reason)]).inc();
            }
        }
    }

    pub fn refused(&self, reason: &'static str) {
        self.refused_commands.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn refusals_by_reason(&self) -> BTreeMap<String, u64> {
        let count = |reason| self.refused_commands.get_or_create(&[("reason", reason)]).get();
        REFUSALS.into_iter().map(|reason| (reason.to_owned(), count(reason))).collect()
    }

    pub fn scanned(&self, source: Source, verdict: Verdict, bytes: u64, duration: Duration) {
        let label = ("source", source.as_str());
        self.scans.get_or_create(&[label, ("verdict", verdict.as_str())]).inc();
        self.bytes.get_or_create(&[label]).inc_by(bytes);
        self.durations.get_or_create(&[label]).observe(duration.as_secs_f64());
    }

    /// Counts a report. The first `skipped` bytes were not read for it.
    pub fn concluded(&self, source: Source, report: &Report, skipped: u64, duration: Duration) {
        let read = if report.cached { 0 } else { report.bytes.saturating_sub(skipped) };
        self.cached.inc_by(report.cached.into());
        self.scanned(source, report.verdict, read, duration);
    }

    pub fn acted(&self, action: &'static str) {
        self.alerts.get_or_create(&[("action", action)]).inc();
    }

    /// Scans by verdict. Asking also makes every series exist, so that a first detection is an increase.
    pub fn scans_by_verdict(&self) -> BTreeMap<String, u64> {
        let count = |source: Source, verdict: Verdict| {
            self.scans.get_or_create(&[("source", source.as_str()), ("verdict", verdict.as_str())]).get()
        };
        let total = |verdict| Source::ALL.into_iter().map(|source| count(source, verdict)).sum();
        VERDICTS.into_iter().map(|verdict| (verdict.as_str().to_owned(), total(verdict))).collect()
    }

    pub fn bytes_scanned(&self) -> u64 {
        Source::ALL.iter().map(|source| self.bytes.get_or_create(&[("source", source.as_str())]).get()).sum()
    }

    pub fn render(&self, status: &Status) -> String {
        let mut page = Page(Registry::with_prefix("sigsieve"));
        page.add("scans", "Objects scanned", self.scans.clone());
        page.add("scanned_bytes", "Bytes scanned", self.bytes.clone());
        page.add(
            "scan_duration_seconds",
            "Time from having an object to its verdict",
            self.durations.clone(),
        );
        page.add("cached_scans", "Clean verdicts that came from the state", self.cached.clone());
        page.add("alerts", "Infected objects, by what was done", self.alerts.clone());
        page.add("refused_connections", "Clients turned away at the limit", self.refused_connections.clone());
        page.add(
            "watch_overflows",
            "Times that events were lost and a sweep followed",
            self.overflows.clone(),
        );
        page.add("sweeps", "Finished sweeps of all watched directories", self.sweeps.clone());
        page.add("incomplete", "Objects not wholly examined, by reason", self.incomplete.clone());
        page.add("refused_commands", "clamd commands not carried out", self.refused_commands.clone());
        page.add_status(status);
        page.add_sources(status);
        let mut body = String::new();
        // Writing to a `String` cannot fail.
        let _ = text::encode(&mut body, &page.0);
        body
    }
}

struct Page(Registry);

impl Page {
    fn add(&mut self, name: &str, help: &str, metric: impl EncodeMetric + Debug + Send + Sync + 'static) {
        self.0.register(name, help, metric);
    }

    fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.add(name, help, ConstGauge::new(value.cast_signed()));
    }

    fn add_sources(&mut self, status: &Status) {
        let signatures = &status.signatures;
        let ages = Family::<[(&'static str, String); 1], Gauge>::default();
        for SourceAge { name, age_seconds, .. } in &signatures.sources {
            ages.get_or_create(&[("source", name.clone())]).set(age_seconds.cast_signed());
        }
        self.add("signature_source_age_seconds", "Age of each source of signatures", ages);
        let stale = signatures.sources.iter().filter(|source| source.stale).count();
        self.gauge("signature_sources_stale", "Sources past max_signature_age", stale as u64);
        self.gauge(
            "signature_sources_awaited",
            "Sources with no signatures yet",
            signatures.awaited.len() as u64,
        );
    }

    fn add_status(&mut self, status: &Status) {
        let signatures = &status.signatures;
        self.gauge("ready", "Whether the daemon is ready for clients", status.ready.into());
        self.gauge("signatures", "Signatures in use", signatures.count);
        self.gauge("signatures_unsupported", "Signatures left out", signatures.unsupported);
        self.gauge("signature_age_seconds", "Age of the signatures in use", signatures.age_seconds);
        self.gauge("reload_failing", "Whether the last reload failed", signatures.error.is_some().into());
        self.add("reloads", "Reloads that worked", ConstCounter::new(signatures.reloads));
        self.add("reload_failures", "Reloads that failed", ConstCounter::new(signatures.failed_reloads));
        self.add(
            "command_failures",
            "Alert commands that failed",
            ConstCounter::new(status.command_failures),
        );
        self.gauge("connections", "Open connections", status.connections);
        self.gauge("queue_depth", "Watched files and requests that wait for a scan", status.queue_depth);
        self.gauge("watched_directories", "Directories with a watch", status.watched_directories);
        let gaps = Family::<Labels<1>, Gauge>::default();
        for kind in GapKind::ALL {
            let count = status.gaps.iter().filter(|gap| gap.kind == kind.as_str()).count();
            gaps.get_or_create(&[("kind", kind.as_str())]).set(count as i64);
        }
        self.add("cover_lost", "Places where changes are seen late or not at all", gaps);
        if let Some(workers) = &status.workers {
            self.add_workers(workers);
        }
    }

    fn add_workers(&mut self, workers: &WorkerStatus) {
        self.gauge("workers", "Worker processes", workers.running);
        self.gauge("workers_busy", "Workers that have a job", workers.busy);
        self.gauge("workers_max", "The most workers that the budget allows", workers.max);
        self.add("workers_started", "Workers started", ConstCounter::new(workers.started));
        let lost = Family::<[(&str, String); 1], Counter>::default();
        for (cause, &count) in &workers.lost {
            lost.get_or_create(&[("cause", cause.clone())]).inc_by(count);
        }
        self.add("workers_lost", "Workers that died or passed a deadline", lost);
        self.gauge("memory_bytes", "Memory of long scans and of uploads", workers.memory_bytes);
        self.gauge(
            "memory_max_bytes",
            "The budget for memory",
            workers.max_memory_bytes.min(i64::MAX as u64),
        );
        self.gauge("spool_bytes", "Spool space in use", workers.spool_bytes);
        self.gauge(
            "spool_max_bytes",
            "The budget for spool space",
            workers.max_spool_bytes.min(i64::MAX as u64),
        );
        let confinement = Family::<[(&str, String); 1], Gauge>::default();
        for (mechanism, &in_force) in &workers.confinement {
            confinement.get_or_create(&[("mechanism", mechanism.clone())]).set(in_force.into());
        }
        self.add("confinement", "Whether each mechanism confines the workers", confinement);
    }
}
