//! A report as the JSON object that scripts read.

use std::borrow::Cow;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde::{Serialize, Serializer};

use super::{Detection, Report, Verdict};
use crate::object::Message;
use crate::signature::{MetaValue, Severity};

/// A [`Report`] and its path, to be serialised in the shape that `sigsieve scan --json` prints.
#[derive(Debug, Serialize)]
pub struct Record<'a> {
    path: Cow<'a, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path_base64: Option<String>,
    verdict: Verdict,
    bytes: u64,
    detections: Vec<DetectionRecord<'a>>,
    reasons: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    cached: bool,
}

#[derive(Debug, Serialize)]
struct DetectionRecord<'a> {
    name: &'a str,
    member: Vec<String>,
    offset: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'a Message>,
    severity: Severity,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    tags: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    metadata: Option<Metadata<'a>>,
}

impl Report {
    /// This report as a record about `path`.
    pub fn record<'a>(&'a self, path: &'a Path) -> Record<'a> {
        Record {
            path: path.to_string_lossy(),
            path_base64: path.to_str().is_none().then(|| STANDARD.encode(path.as_os_str().as_bytes())),
            verdict: self.verdict,
            bytes: self.bytes,
            detections: self.detections.iter().map(DetectionRecord::new).collect(),
            reasons: self.reasons.iter().map(ToString::to_string).collect(),
            sha256: self.sha256.map(hex::encode),
            cached: self.cached,
        }
    }
}

impl<'a> DetectionRecord<'a> {
    fn new(detection: &'a Detection) -> Self {
        let info = &detection.info;
        Self {
            name: &info.name,
            member: detection.member_names(),
            offset: detection.offset,
            message: detection.message.as_ref(),
            severity: info.severity,
            description: info.description.as_deref(),
            tags: &info.tags,
            metadata: (!info.metadata.is_empty()).then_some(Metadata(&info.metadata)),
        }
    }
}

/// An object in the order written. JSON has no repeated keys, so their values become an array.
#[derive(Debug)]
pub(crate) struct Metadata<'a>(pub &'a [(String, MetaValue)]);

impl Serialize for Metadata<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde_json::Value;
        let mut grouped: Vec<(&str, Vec<Value>)> = Vec::new();
        for (key, value) in self.0 {
            let value = match value {
                MetaValue::Text(text) => Value::from(text.as_str()),
                MetaValue::Integer(number) => Value::from(*number),
                MetaValue::Boolean(truth) => Value::from(*truth),
            };
            match grouped.iter_mut().find(|(seen, _)| seen == key) {
                Some((_, values)) => values.push(value),
                None => grouped.push((key, vec![value])),
            }
        }
        serializer.collect_map(grouped.into_iter().map(|(key, mut values)| match values.len() {
            1 => (key, values.remove(0)),
            _ => (key, Value::Array(values)),
        }))
    }
}
