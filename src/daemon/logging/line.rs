//! One event as one line, of text or of JSON, whatever its values contain.

use std::fmt::{self, Write};
use std::sync::Arc;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

use super::Output;
use crate::signature::escape_message;

/// `tracing` has no lists or tables, so these fields arrive as JSON text.
const JSON_FIELDS: [&str; 4] = ["member", "reasons", "tags", "metadata"];
/// Fields that are null when they have no value. Any other is left out.
const NULLABLE_FIELDS: [&str; 2] = ["offset", "sha256"];
/// The fields that a line of text adds to its message, which says the rest.
const TEXT_FIELDS: [&str; 6] = ["member", "offset", "sha256", "source", "action", "quarantine_id"];

pub struct Lines {
    pub json: bool,
    pub output: Arc<Output>,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields(event.fields().map(|field| (field.name(), Value::Null)).collect());
        event.record(&mut fields);
        let time = format!("{:.3}", jiff::Timestamp::now());
        let level = event.metadata().level().as_str();
        let line = if self.json { fields.json(&time, level) } else { fields.text(&time, level) };
        self.output.write(line.as_bytes());
    }
}

struct Fields(Vec<(&'static str, Value)>);

impl Fields {
    fn json(&self, time: &str, level: &str) -> String {
        let mut line = format!(r#"{{"timestamp":"{time}","level":"{level}""#);
        for (name, value) in &self.0 {
            if !value.is_null() || NULLABLE_FIELDS.contains(name) {
                let _ = write!(line, r#","{name}":{value}"#);
            }
        }
        line + "}\n"
    }

    fn text(&self, time: &str, level: &str) -> String {
        let message =
            self.0.iter().find(|(name, _)| *name == "message").and_then(|(_, value)| value.as_str());
        let mut line = format!("{time} {level:5} {}", message.unwrap_or_default());
        for (name, value) in self.0.iter().filter(|(name, _)| TEXT_FIELDS.contains(name)) {
            let _ = match value {
                Value::Null => Ok(()),
                Value::Array(items) if items.is_empty() => Ok(()),
                Value::String(word) => write!(line, " {name}={word}"),
                other => write!(line, " {name}={other}"),
            };
        }
        escape_message(&line) + "\n"
    }

    fn set(&mut self, field: &Field, value: impl Into<Value>) {
        if let Some((_, slot)) = self.0.get_mut(field.index()) {
            *slot = value.into();
        }
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, text: &str) {
        let parsed = JSON_FIELDS.contains(&field.name()).then(|| serde_json::from_str::<Value>(text).ok());
        self.set(field, parsed.flatten().unwrap_or_else(|| text.into()));
    }

    fn record_u64(&mut self, field: &Field, number: u64) {
        self.set(field, number);
    }

    fn record_bool(&mut self, field: &Field, truth: bool) {
        self.set(field, truth);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.set(field, format!("{value:?}"));
    }
}
