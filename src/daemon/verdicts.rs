//! Where every verdict ends, whatever its source: it is counted, acted on and logged.

use std::sync::Arc;
use std::time::Instant;

use super::alert::{Action, Alert, Subject, path_base64, reasons};
use super::service::Service;
use crate::scan::{Cause, Report, Verdict};
use crate::signature::escape_path;

impl Service {
    /// Counts a verdict, acts on it and announces it. This may block.
    pub fn conclude(&self, subject: Subject<'_>, report: &Report, started: Instant) {
        // Its client has left, and the verdict says only that.
        let cancelled = report.reasons.iter().any(|reason| matches!(reason.cause, Cause::Cancelled));
        if !cancelled || report.verdict == Verdict::Infected {
            self.metrics.concluded(subject.source, report, 0, started.elapsed());
            self.announce(subject, report, &self.alerts.act(subject, report));
        }
    }

    /// Runs `conclude` for a client's task. A clean verdict is only counted, so it is spared a thread.
    /// `file_work` says that there is work on a file besides, and about how many bytes.
    pub async fn conclude_aside(
        self: &Arc<Self>,
        file_work: Option<u64>,
        report: Report,
        conclude: impl FnOnce(&Self, &Report) + Send + 'static,
    ) -> Report {
        if report.verdict == Verdict::Clean
            && file_work.is_none()
            && !tracing::enabled!(tracing::Level::DEBUG)
        {
            conclude(self, &report);
            return report;
        }
        let service = self.clone();
        let concluded = self.threads.run(file_work.unwrap_or(0), move || {
            conclude(&service, &report);
            report
        });
        concluded.await.unwrap_or_else(|panicked| panicked)
    }

    /// Logs a verdict, and starts the command for an infected object.
    pub fn announce(&self, subject: Subject<'_>, report: &Report, action: &Action) {
        if report.verdict == Verdict::Incomplete {
            self.metrics.left_unexamined(report);
        }
        match report.verdict {
            Verdict::Infected => self.raise(subject, report, action),
            Verdict::Incomplete | Verdict::Error => tracing::warn!(
                event = report.verdict.as_str(),
                path = &*subject.path.to_string_lossy(),
                path_base64 = path_base64(subject.path),
                source = subject.source.as_str(),
                action = action.on_access(),
                reasons =
                    serde_json::Value::from_iter(report.reasons.iter().map(ToString::to_string)).to_string(),
                "{}: {}: {}{}",
                escape_path(subject.path),
                report.verdict,
                reasons(report),
                action.on_access().map(|action| format!(" (access {action})")).unwrap_or_default(),
            ),
            verdict => tracing::debug!(
                event = verdict.as_str(),
                path = &*subject.path.to_string_lossy(),
                source = subject.source.as_str(),
                "{}: {verdict}",
                escape_path(subject.path),
            ),
        }
    }

    fn raise(&self, subject: Subject<'_>, report: &Report, action: &Action) {
        let alerts = report.detections.iter().map(|detection| Alert::new(subject, report, detection, action));
        let alerts: Vec<_> = alerts.collect();
        alerts.iter().for_each(|alert| alert.log(subject.path));
        self.metrics.acted(action.as_str());
        if let Action::QuarantineFailed(cause) = action {
            let (path, shown) = (subject.path.to_string_lossy(), escape_path(subject.path));
            tracing::error!(
                event = "quarantine_failed",
                path = &*path,
                "{shown} is not quarantined: {cause}"
            );
        }
        if let Some((hook, first)) = self.alerts.hook.as_ref().zip(alerts.first()) {
            hook.start(subject.path, serde_json::json!(first));
        }
    }
}
