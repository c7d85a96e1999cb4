//! A web service that accepts an upload only if it is clean. The body is scanned as it arrives, in flat memory.
//!
//! ```sh
//! cargo run --example upload_service -- /var/lib/clamav
//! curl --data-binary @file http://127.0.0.1:8080/
//! ```

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use sigsieve::{LoadOptions, ScanOptions, Scanner, Verdict};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut options = LoadOptions::default();
    options.sources = std::env::args_os().skip(1).map(PathBuf::from).collect();
    options.cache_dir = sigsieve::default_cache_dir();
    let scanner = Scanner::new(sigsieve::load(&options)?.database, ScanOptions::default());

    let listener = TcpListener::bind("127.0.0.1:8080").await?;
    loop {
        let ((socket, _), scanner) = (listener.accept().await?, scanner.clone());
        let service = service_fn(move |request| upload(scanner.clone(), request));
        tokio::spawn(
            hyper::server::conn::http1::Builder::new().serve_connection(TokioIo::new(socket), service),
        );
    }
}

async fn upload(scanner: Scanner, request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
    let (mut writer, reader) = tokio::io::duplex(64 << 10);
    let mut body = request.into_body();
    let receive = async move {
        while let Some(frame) = body.frame().await {
            writer.write_all(&frame.ok()?.into_data().unwrap_or_default()).await.ok()?;
        }
        Some(())
    };
    let name = Path::new("upload");
    let (received, report) = tokio::join!(receive, sigsieve::scan_async(&scanner, reader, name));

    // Only `Clean` says that everything was examined, and only if all of the body came.
    let status = match (report.verdict, received) {
        (Verdict::Infected, _) => StatusCode::FORBIDDEN,
        (_, None) => StatusCode::BAD_REQUEST,
        (Verdict::Clean, _) => StatusCode::OK,
        _ => StatusCode::UNPROCESSABLE_ENTITY,
    };
    let mut response = Response::new(Full::from(format!("{}\n", serde_json::json!(report.record(name)))));
    *response.status_mut() = status;
    Ok(response)
}
