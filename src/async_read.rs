//! The adapter for tokio's [`AsyncRead`].

use std::io;
use std::path::Path;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::scan::{Report, Scanner};

const CHUNK_BYTES: usize = 256 << 10;

/// Scans all that `reader` gives, containers included, under the name `name`.
///
/// Matching runs on tokio's blocking threads, and holds none of them while the reader waits.
/// A failed read gives the verdict `error`, unless a signature had matched already.
///
/// # Panics
/// Outside a tokio runtime.
pub async fn scan_async(scanner: &Scanner, mut reader: impl AsyncRead + Unpin, name: &Path) -> Report {
    let mut stream = scanner.stream(name);
    let mut buffer = BytesMut::with_capacity(CHUNK_BYTES);
    let failure = loop {
        match read_chunk(&mut reader, &mut buffer).await {
            Ok(0) => break None,
            Ok(_) => {}
            Err(error) => break Some(error),
        }
        let fed = tokio::task::spawn_blocking(move || {
            stream.feed(&buffer);
            (stream, buffer)
        });
        (stream, buffer) = match fed.await {
            Ok(both) => both,
            Err(error) => return Report::unreadable(error),
        };
    };
    let report = tokio::task::spawn_blocking(|| stream.finish()).await.unwrap_or_else(Report::unreadable);
    match failure {
        Some(error) if report.detections.is_empty() => Report::unreadable(error),
        _ => report,
    }
}

async fn read_chunk(reader: &mut (impl AsyncRead + Unpin), buffer: &mut BytesMut) -> io::Result<usize> {
    buffer.clear();
    loop {
        match reader.read_buf(buffer).await {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
