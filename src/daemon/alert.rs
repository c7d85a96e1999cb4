//! The alert for a detection, and the actions that follow one.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;

use super::hook::Hook;
use crate::config::Config;
use crate::object::Message;
use crate::quarantine::{Captured, Quarantine, Scanned};
use crate::scan::{Detection, Metadata, Report};
use crate::signature::{Severity, escape, escape_path};

/// How an object reached the daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Watch,
    Socket,
    Http,
    /// The guard.
    Access,
}

impl Source {
    pub const ALL: [Self; 4] = [Self::Watch, Self::Socket, Self::Http, Self::Access];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Watch => "watch",
            Self::Socket => "socket",
            Self::Http => "http",
            Self::Access => "access",
        }
    }
}

/// What was scanned.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub source: Source,
    pub path: &'a Path,
    /// The file, if it may be quarantined.
    pub file: Option<Scanned<'a>>,
}

/// What was done about an object that is not clean.
pub enum Action {
    Alert,
    Quarantined(String),
    Restored,
    QuarantineFailed(String),
    /// The guard refused this process.
    Denied {
        pid: u32,
        uid: Option<u32>,
    },
    /// The guard let a file be opened that was not wholly examined.
    Allowed,
}

impl Action {
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::Alert => "alert",
            Self::Quarantined(_) => "quarantined",
            Self::Restored => "restored",
            Self::QuarantineFailed(_) => "quarantine_failed",
            Self::Denied { .. } => "denied",
            Self::Allowed => "allowed",
        }
    }

    /// The word, if this is an answer of the guard.
    pub fn on_access(&self) -> Option<&'static str> {
        matches!(self, Self::Denied { .. } | Self::Allowed).then(|| self.as_str())
    }
}

/// One detection, as the log and the command get it.
#[derive(Serialize)]
pub struct Alert {
    event: &'static str,
    path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    path_base64: Option<String>,
    signature: String,
    severity: Severity,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tags: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    metadata: Option<serde_json::Value>,
    member: Vec<String>,
    offset: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<Message>,
    sha256: Option<String>,
    source: &'static str,
    action: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    quarantine_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uid: Option<u32>,
}

impl Alert {
    pub fn new(subject: Subject<'_>, report: &Report, detection: &Detection, action: &Action) -> Self {
        let info = &detection.info;
        Self {
            event: "detection",
            path: subject.path.to_string_lossy().into_owned(),
            path_base64: path_base64(subject.path),
            signature: info.name.clone(),
            severity: info.severity,
            description: info.description.clone(),
            tags: (!info.tags.is_empty()).then(|| serde_json::json!(info.tags)),
            metadata: (!info.metadata.is_empty()).then(|| serde_json::json!(Metadata(&info.metadata))),
            member: detection.member_names(),
            offset: detection.offset,
            message: detection.message.clone(),
            sha256: report.sha256.map(hex::encode),
            source: subject.source.as_str(),
            action: action.as_str(),
            quarantine_id: if let Action::Quarantined(id) = action { Some(id.clone()) } else { None },
            pid: if let Action::Denied { pid, .. } = action { Some(*pid) } else { None },
            uid: if let Action::Denied { uid, .. } = action { *uid } else { None },
        }
    }

    pub fn log(&self, path: &Path) {
        tracing::warn!(
            event = self.event,
            path = self.path,
            path_base64 = self.path_base64,
            signature = self.signature,
            severity = serde_json::json!(self.severity).as_str(),
            description = self.description,
            tags = self.tags.as_ref().map(ToString::to_string),
            metadata = self.metadata.as_ref().map(ToString::to_string),
            member = serde_json::json!(self.member).to_string(),
            offset = self.offset,
            sha256 = self.sha256,
            source = self.source,
            action = self.action,
            quarantine_id = self.quarantine_id,
            pid = self.pid,
            uid = self.uid,
            "{}: {} FOUND",
            escape_path(path),
            escape(&self.signature),
        );
    }
}

/// The exact bytes of a path that JSON cannot hold.
pub fn path_base64(path: &Path) -> Option<String> {
    path.to_str().is_none().then(|| BASE64_STANDARD.encode(path.as_os_str().as_bytes()))
}

/// Why a report is not `clean`, on one line.
pub fn reasons(report: &Report) -> String {
    report.reasons.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ")
}

/// The configured actions.
pub struct Alerts {
    pub quarantine: Option<Quarantine>,
    pub hook: Option<Hook>,
}

impl Alerts {
    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let quarantine = config.quarantine.as_deref().map(Quarantine::prepare).transpose()?;
        Ok(Self { quarantine, hook: Hook::new(&config.actions)? })
    }

    /// Quarantines an infected file, if that is configured and possible.
    pub fn act(&self, subject: Subject<'_>, report: &Report) -> Action {
        let (Some(quarantine), Some(file), Some(first)) =
            (&self.quarantine, subject.file, report.detections.first())
        else {
            return Action::Alert;
        };
        match quarantine.capture(file, &first.info.name) {
            Ok(Captured::Stored(id)) => Action::Quarantined(id),
            Ok(Captured::Restored) => Action::Restored,
            Err(error) => Action::QuarantineFailed(format!("{error:#}")),
        }
    }
}
