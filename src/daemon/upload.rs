//! Scans bytes that a client sends. While they arrive the upload holds a buffer, and never a thread.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::alert::{Source, Subject};
use super::service::Service;
use crate::formats::container::Envelope;
use crate::scan::{Report, ScanOptions};
use crate::worker;

/// What every upload is called, in replies and alerts.
pub const NAME: &str = "stream";

/// Dropping it, as happens when its client leaves, ends its scan.
pub struct Upload {
    service: Arc<Service>,
    source: Source,
    bytes: worker::Upload,
    size: u64,
}

impl Upload {
    pub fn new(service: &Arc<Service>, source: Source) -> Self {
        let bytes = service.signatures.current().scanner.upload(Path::new(NAME));
        Self { service: service.clone(), source, bytes, size: 0 }
    }

    /// Says how the request's headers wrap the bytes, if they do. It comes before the first of them.
    pub fn wrapped_in(mut self, envelope: Option<Envelope>) -> Self {
        if envelope.is_some() {
            let scanner = &self.service.signatures.current().scanner;
            let options = ScanOptions { envelope, ..scanner.options().clone() };
            self.bytes = scanner.with_options(options).upload(Path::new(NAME));
        }
        self
    }

    /// Whether `count` more bytes are within the limit on a stream.
    pub fn has_room_for(&self, count: u64) -> bool {
        self.size.saturating_add(count) <= self.service.config.clients.max_stream_size
    }

    pub async fn push(&mut self, bytes: &[u8]) {
        self.size += bytes.len() as u64;
        self.bytes.push(&self.service.threads, bytes).await;
    }

    /// Gives the verdict, and raises the alert if there is one.
    pub async fn finish(self) -> Report {
        let Self { service, source, bytes, .. } = self;
        let started = Instant::now();
        let report = bytes.end(&service.threads).await;
        let conclude = move |service: &Service, report: &Report| {
            service.conclude(Subject { source, path: Path::new(NAME), file: None }, report, started);
        };
        service.conclude_aside(None, report, conclude).await
    }
}
