//! Scans bytes that a client sends, as they arrive. No thread is held between batches.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::alert::{Source, Subject};
use super::service::Service;
use super::signatures::Set;
use super::workers::CancelOnDrop;
use crate::formats::container::Envelope;
use crate::scan::{Report, ScanOptions};
use crate::worker::{self, Supervisor};

/// What every upload is called, in replies and alerts.
pub const NAME: &str = "stream";
/// Bytes are matched in batches of this size. An upload that fits in one takes the faster route
/// for objects in memory.
const BATCH_BYTES: usize = 256 << 10;

pub struct Upload {
    service: Arc<Service>,
    source: Source,
    scanner: Supervisor,
    _set: Arc<Set>,
    _cancel: CancelOnDrop,
    batch: Vec<u8>,
    /// None until the first batch is full.
    stream: Option<Result<worker::Upload, Report>>,
    size: u64,
}

impl Upload {
    pub fn new(service: &Arc<Service>, source: Source) -> Self {
        let (set, cancel) = (service.signatures.current(), CancelOnDrop::default());
        let scanner = set.scanner.with_cancel(cancel.0.clone());
        let service = service.clone();
        Self {
            service,
            source,
            scanner,
            _set: set,
            _cancel: cancel,
            batch: Vec::new(),
            stream: None,
            size: 0,
        }
    }

    /// Says how the request's headers wrap the bytes, if they do.
    pub fn wrapped_in(mut self, envelope: Option<Envelope>) -> Self {
        if envelope.is_some() {
            self.scanner =
                self.scanner.with_options(ScanOptions { envelope, ..self.scanner.options().clone() });
        }
        self
    }

    /// Whether `count` more bytes are within the limit on a stream.
    pub fn has_room_for(&self, count: u64) -> bool {
        self.size.saturating_add(count) <= self.service.config.clients.max_stream_size
    }

    pub async fn push(&mut self, mut bytes: &[u8]) {
        self.size += bytes.len() as u64;
        while !bytes.is_empty() {
            if self.batch.len() == BATCH_BYTES {
                self.feed_batch().await;
            }
            let (now, later) = bytes.split_at(bytes.len().min(BATCH_BYTES - self.batch.len()));
            self.batch.extend_from_slice(now);
            bytes = later;
        }
    }

    async fn feed_batch(&mut self) {
        let mut batch = std::mem::take(&mut self.batch);
        let (stream, scanner) = (self.stream.take(), self.scanner.clone());
        let fed = self.service.workers.run(self.size, move || {
            let mut stream = stream.unwrap_or_else(|| Ok(scanner.upload(Path::new(NAME))));
            if let Ok(stream) = &mut stream {
                stream.feed(&batch);
            }
            batch.clear();
            (stream, batch)
        });
        let (stream, batch) = fed.await.unwrap_or_else(|panicked| (Err(panicked), Vec::new()));
        (self.stream, self.batch) = (Some(stream), batch);
    }

    /// Gives the verdict, and raises the alert if there is one.
    pub async fn finish(self) -> Report {
        let Self { service, source, scanner, _set, _cancel, batch, stream, size } = self;
        let (started, shared) = (Instant::now(), service.clone());
        let finished = service.workers.run(size, move || {
            let report = match stream {
                None => scanner.scan_bytes(&batch),
                Some(Ok(mut stream)) => {
                    stream.feed(&batch);
                    stream.finish()
                }
                Some(Err(report)) => report,
            };
            shared.conclude(Subject { source, path: Path::new(NAME), file: None }, &report, started);
            report
        });
        finished.await.unwrap_or_else(|panicked| panicked)
    }
}
