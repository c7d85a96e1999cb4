//! The HTTP interface: `POST /scan`, `/healthz`, `/readyz` and `/metrics`.

use std::convert::Infallible;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::watch;

use super::alert::Source;
use super::gate::LINGER;
use super::metrics;
use super::service::{Phase, Service};
use super::upload::{self, Upload};
use crate::formats::container::Envelope;
use crate::scan::Verdict;
use crate::signature::{decode, escape_path};

/// The whole answer to a client for whom there is no place.
pub const BUSY: &str = "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nRetry-After: 1\r\n\
    Connection: close\r\nContent-Length: 33\r\n\r\n{\"error\":\"too many connections\"}\n";
/// Bounds a request's head, and the buffer of each connection.
const MAX_BUFFER_BYTES: usize = 128 << 10;

type Response = hyper::Response<Full<Bytes>>;

/// The digest of the bearer token, if one is required. Comparing digests leaks nothing by its timing.
#[derive(Clone)]
pub struct Token(Option<[u8; 32]>);

impl Token {
    pub fn read(file: Option<&Path>) -> anyhow::Result<Self> {
        let Some(path) = file else { return Ok(Self(None)) };
        let place = format!("clients.http_token_file {}", escape_path(path));
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {place}"))?;
        let text = decode::text(&bytes);
        let token = text.trim();
        let usable = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(usable, "{place} must hold one word of ASCII, such as `openssl rand -hex 32` prints");
        Ok(Self(Some(Sha256::digest(token).into())))
    }

    fn admits(&self, request: &Request<Incoming>) -> bool {
        let header = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let offered = header.and_then(|value| value.split_once(' '));
        self.0.is_none_or(|wanted| {
            offered.is_some_and(|(scheme, token)| {
                scheme.eq_ignore_ascii_case("bearer")
                    && wanted == <[u8; 32]>::from(Sha256::digest(token.trim()))
            })
        })
    }
}

/// Serves one connection.
pub async fn serve(client: OwnedFd, service: Arc<Service>, token: Token) {
    let Ok(mut stream) = TcpStream::from_std(client.into()) else { return };
    if converse(&mut stream, &service, &token).await {
        // Closing while a refused body still arrives would reset the connection, and hide the reply.
        let (_, mut sink) = (stream.shutdown().await, tokio::io::sink());
        let linger = if service.phase() < Phase::Draining { LINGER } else { Duration::from_millis(100) };
        tokio::select! {
            _ = tokio::io::copy(&mut stream, &mut sink) => {}
            () = service.http_gate.stalled(linger) => {}
        }
    }
}

/// Answers requests, and says whether the conversation ended other than by the client's silence.
async fn converse(stream: &mut TcpStream, service: &Arc<Service>, token: &Token) -> bool {
    let (busy, mut activity) = watch::channel(false);
    let handler = hyper::service::service_fn(|request| async {
        busy.send_replace(true);
        let response = respond(request, service, token).await;
        busy.send_replace(false);
        Ok::<_, Infallible>(response)
    });
    let timeout = service.config.clients.command_timeout;
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(timeout).max_buf_size(MAX_BUFFER_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), handler));
    let mut closing = false;
    loop {
        let idle = !*activity.borrow_and_update();
        tokio::select! {
            biased;
            _ = &mut connection => return true,
            _ = activity.changed() => {}
            () = service.http_gate.stalled(timeout), if idle => return false,
            () = service.last_call(), if !closing => {
                connection.as_mut().graceful_shutdown();
                closing = true;
            }
        }
    }
}

async fn respond(request: Request<Incoming>, service: &Arc<Service>, token: &Token) -> Response {
    let reading = matches!(*request.method(), Method::GET | Method::HEAD);
    match request.uri().path() {
        "/scan" if request.method() != Method::POST => wrong_method("POST"),
        "/scan" if !token.admits(&request) => {
            let refusal = error(StatusCode::UNAUTHORIZED, "send the token as `Authorization: Bearer TOKEN`");
            with_header(refusal, header::WWW_AUTHENTICATE, "Bearer")
        }
        "/scan" => scan(request, service).await,
        "/healthz" | "/readyz" | "/metrics" if !reading => wrong_method("GET, HEAD"),
        "/healthz" if token.admits(&request) => reply(StatusCode::OK, &service.status()),
        // The rest names files.
        "/healthz" => reply(StatusCode::OK, &json!({"status": service.status().status})),
        "/readyz" if service.phase() == Phase::Ready => reply(StatusCode::OK, &json!({"ready": true})),
        "/readyz" => reply(StatusCode::SERVICE_UNAVAILABLE, &json!({"ready": false})),
        "/metrics" => {
            let page = Response::new(service.metrics.render(&service.status()).into());
            with_header(page, header::CONTENT_TYPE, metrics::CONTENT_TYPE)
        }
        _ => error(StatusCode::NOT_FOUND, "the paths are /scan, /healthz, /readyz and /metrics"),
    }
}

async fn scan(request: Request<Incoming>, service: &Arc<Service>) -> Response {
    let values = |name| request.headers().get_all(name).into_iter().map(HeaderValue::as_bytes);
    let envelope =
        match Envelope::from_headers(values(header::CONTENT_TYPE).next(), values(header::CONTENT_ENCODING)) {
            Ok(envelope) => envelope,
            Err(cause) => return error(StatusCode::UNSUPPORTED_MEDIA_TYPE, &cause),
        };
    let mut body = request.into_body();
    let limits = &service.config.clients;
    let too_large = || {
        let cause =
            format!("the body has more than {} bytes (clients.max_stream_size)", limits.max_stream_size);
        error(StatusCode::PAYLOAD_TOO_LARGE, &cause)
    };
    let mut upload = Upload::new(service, Source::Http).wrapped_in(envelope);
    if !upload.has_room_for(body.size_hint().lower()) {
        return too_large();
    }
    loop {
        let frame = tokio::select! {
            biased;
            frame = body.frame() => frame,
            () = service.http_gate.stalled(limits.stall_timeout) => {
                return error(StatusCode::REQUEST_TIMEOUT, "the body stalled (clients.stall_timeout)");
            }
        };
        match frame.map(|frame| frame.map(|frame| frame.into_data().unwrap_or_default())) {
            None => break,
            Some(Err(_)) => return error(StatusCode::BAD_REQUEST, "the body is cut short or malformed"),
            Some(Ok(data)) if !upload.has_room_for(data.len() as u64) => return too_large(),
            Some(Ok(data)) => upload.push(&data).await,
        }
    }
    let report = upload.finish().await;
    let status =
        if report.verdict == Verdict::Error { StatusCode::INTERNAL_SERVER_ERROR } else { StatusCode::OK };
    reply(status, &report.record(Path::new(upload::NAME)))
}

fn reply(status: StatusCode, body: &impl serde::Serialize) -> Response {
    let mut response = Response::new((serde_json::to_string(body).unwrap_or_default() + "\n").into());
    *response.status_mut() = status;
    with_header(response, header::CONTENT_TYPE, "application/json")
}

fn error(status: StatusCode, cause: &str) -> Response {
    reply(status, &json!({"error": cause}))
}

fn wrong_method(allowed: &'static str) -> Response {
    with_header(error(StatusCode::METHOD_NOT_ALLOWED, &format!("use {allowed}")), header::ALLOW, allowed)
}

fn with_header(mut response: Response, name: header::HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}
