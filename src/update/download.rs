//! One conditional GET, with its redirects and retries.
//!
//! A URL may hold a subscriber's key, so messages name only its host.

use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use ureq::Body;
use ureq::http::{Response, StatusCode, Uri, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::bytes::copy_within;
use super::proxy;
use crate::load::Feed;

const MAX_REDIRECTS: usize = 10;
const MAX_ATTEMPTS: usize = 3;
/// A longer `Retry-After` is left to a later run.
const MAX_SLEEP: Duration = Duration::from_secs(60);
/// A server's mistake must not stop the updates for longer than this.
const MAX_WAIT: Duration = Duration::from_secs(86_400);
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const TOTAL_TIMEOUT: Duration = Duration::from_secs(3600);

/// Hears how an update is going.
pub trait Progress {
    fn downloaded(&mut self, bytes: u64, total: Option<u64>);
    fn waiting(&mut self, time: Duration);
    fn compiling(&mut self);
}

/// What lets a server say that nothing has changed.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Validators {
    etag: Option<String>,
    last_modified: Option<String>,
}

pub enum Fetched {
    Body(Validators),
    NotModified,
    /// The server asks not to be tried again for this long.
    PutOff(Duration),
}

pub fn fetch(
    feed: &Feed,
    url: &str,
    validators: &Validators,
    output: &mut dyn Write,
    progress: &mut dyn Progress,
) -> anyhow::Result<Fetched> {
    let mut attempts = 1..MAX_ATTEMPTS;
    loop {
        let response = follow_redirects(feed, url, validators)?;
        let wait = text_of(&response, header::RETRY_AFTER).and_then(|text| parse_retry_after(&text));
        match (response.status(), wait) {
            (StatusCode::OK, _) => return receive(response, feed.max_size, output, progress),
            (StatusCode::NOT_MODIFIED, _) if *validators != Validators::default() => {
                return Ok(Fetched::NotModified);
            }
            (_, Some(wait)) if wait > MAX_SLEEP || attempts.next().is_none() => {
                return Ok(Fetched::PutOff(wait.min(MAX_WAIT)));
            }
            (_, Some(wait)) => {
                progress.waiting(wait);
                std::thread::sleep(wait);
            }
            (status, None) => bail!("the server answered {status}"),
        }
    }
}

/// Redirects are followed here, so that each URL is checked and gets its own proxy.
fn follow_redirects(feed: &Feed, url: &str, validators: &Validators) -> anyhow::Result<Response<Body>> {
    let mut uri: Uri = url.parse().context("its `url` is not valid")?;
    for _ in 0..=MAX_REDIRECTS {
        check_allowed(&uri, feed.sha256.is_some())?;
        let response = get(&uri, validators)?;
        let is_redirect = response.status().is_redirection() && response.status() != StatusCode::NOT_MODIFIED;
        let Some(location) = text_of(&response, header::LOCATION).filter(|_| is_redirect) else {
            return Ok(response);
        };
        let next: Uri = resolve(&uri, &location).parse().context("the server redirects to no valid URL")?;
        ensure!(
            uri.scheme_str() != Some("https") || next.scheme_str() == Some("https"),
            "the server redirects from HTTPS to a URL that is not encrypted"
        );
        uri = next;
    }
    bail!("the server redirects more than {MAX_REDIRECTS} times")
}

fn check_allowed(uri: &Uri, is_pinned: bool) -> anyhow::Result<()> {
    let host = uri.host().unwrap_or_default().trim_end_matches('.').to_ascii_lowercase();
    ensure!(
        host != "clamav.net" && !host.ends_with(".clamav.net"),
        "ClamAV's servers allow no client but freshclam; run that, and add /var/lib/clamav to `signatures`"
    );
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    let is_local = host == "localhost" || address.is_ok_and(|address| address.is_loopback());
    ensure!(
        uri.scheme_str() == Some("https") || is_local || is_pinned,
        "anyone on the way to {host} could change what plain HTTP brings; use https://, or pin a `sha256`"
    );
    Ok(())
}

fn resolve(base: &Uri, location: &str) -> String {
    let location = location.split('#').next().unwrap_or_default();
    let scheme = base.scheme_str().unwrap_or_default();
    let site = format!("{scheme}://{}", base.authority().map_or("", |authority| authority.as_str()));
    let has_scheme = location.split_once("://").is_some_and(|(before, _)| !before.contains(['/', '?']));
    match location.as_bytes() {
        _ if has_scheme => location.to_owned(),
        [b'/', b'/', ..] => format!("{scheme}:{location}"),
        [b'/', ..] => format!("{site}{location}"),
        [b'?', ..] => format!("{site}{}{location}", base.path()),
        _ => format!("{site}{}/{location}", base.path().rsplit_once('/').unwrap_or_default().0),
    }
}

/// The system's certificates, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR`.
#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the other provider is a large C build"
)]
static TLS: LazyLock<TlsConfig> = LazyLock::new(|| {
    let roots = rustls_native_certs::load_native_certs().certs;
    TlsConfig::builder()
        .root_certs(RootCerts::from(roots.iter().map(|root| Certificate::from_der(root).to_owned())))
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .build()
});

fn get(uri: &Uri, validators: &Validators) -> anyhow::Result<Response<Body>> {
    let host = uri.host().unwrap_or_default();
    let proxy = proxy::for_request(uri.scheme_str().unwrap_or_default(), host)?;
    let way = if proxy.is_some() { " through the proxy" } else { "" };
    let agent = ureq::Agent::config_builder()
        .user_agent(concat!("sigsieve/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(proxy)
        .tls_config(TLS.clone())
        .timeout_connect(Some(STALL_TIMEOUT))
        .timeout_per_read(Some(STALL_TIMEOUT))
        .timeout_global(Some(TOTAL_TIMEOUT))
        .build()
        .new_agent();
    let mut request = agent.get(uri);
    if let Some(etag) = &validators.etag {
        request = request.header(header::IF_NONE_MATCH, etag);
    }
    if let Some(time) = &validators.last_modified {
        request = request.header(header::IF_MODIFIED_SINCE, time);
    }
    request.call().map_err(|error| {
        let cause = error.to_string().replace(&uri.to_string(), host);
        let remedy = "; a private authority's certificate goes in the system's store, or in SSL_CERT_FILE";
        anyhow!(
            "cannot reach {host}{way}: {cause}{}",
            if cause.contains("UnknownIssuer") { remedy } else { "" }
        )
    })
}

fn receive(
    response: Response<Body>,
    max_size: u64,
    output: &mut dyn Write,
    progress: &mut dyn Progress,
) -> anyhow::Result<Fetched> {
    let (etag, last_modified) = (text_of(&response, header::ETAG), text_of(&response, header::LAST_MODIFIED));
    let total = response.body().content_length();
    if let Some(total) = total {
        ensure!(total <= max_size, "it has {total} bytes, more than the feed's `max_size`");
    }
    let mut body = Reporting { body: response.into_body().into_reader(), bytes: 0, total, progress };
    let size = copy_within(&mut body, output, max_size).context("the download failed")?;
    ensure!(total.is_none_or(|total| total == size), "the download was cut short");
    Ok(Fetched::Body(Validators { etag, last_modified }))
}

struct Reporting<'a, R> {
    body: R,
    bytes: u64,
    total: Option<u64>,
    progress: &'a mut dyn Progress,
}

impl<R: Read> Read for Reporting<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.body.read(buffer)?;
        self.bytes += count as u64;
        self.progress.downloaded(self.bytes, self.total);
        Ok(count)
    }
}

fn text_of(response: &Response<Body>, name: header::HeaderName) -> Option<String> {
    Some(response.headers().get(name)?.to_str().ok()?.trim().to_owned())
}

/// A number of seconds, or a date.
fn parse_retry_after(text: &str) -> Option<Duration> {
    text.parse().map(Duration::from_secs).ok().or_else(|| {
        let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        let seconds = date.as_second() - jiff::Timestamp::now().as_second();
        Some(Duration::from_secs(seconds.try_into().unwrap_or(0)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_resolved_against_its_request() {
        let base = "https://a.test:8/x/y?k".parse().unwrap();
        let cases = [
            ("https://b.test/z#f", "https://b.test/z"),
            ("//b.test/z", "https://b.test/z"),
            ("/z?u=http://c", "https://a.test:8/z?u=http://c"),
            ("z", "https://a.test:8/x/z"),
            ("?j", "https://a.test:8/x/y?j"),
        ];
        for (location, expected) in cases {
            assert_eq!(resolve(&base, location), expected);
        }
    }

    #[test]
    fn plain_http_needs_loopback_or_a_pin_and_clamav_is_left_to_freshclam() {
        let allowed = |url: &str, is_pinned| check_allowed(&url.parse().unwrap(), is_pinned).is_ok();
        assert!(allowed("https://a.test/", false) && allowed("http://[::1]:8/", false));
        assert!(!allowed("http://a.test/", false) && allowed("http://a.test/", true));
        assert!(!allowed("http://127.0.0.1.a.test/", false));
        assert!(!allowed("https://Database.ClamAV.net./daily.cvd", true));
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        assert_eq!(parse_retry_after("120"), Some(Duration::from_secs(120)));
        assert_eq!(parse_retry_after("Sun, 06 Nov 1994 08:49:37 GMT"), Some(Duration::ZERO));
        assert!(parse_retry_after("Fri, 01 Jan 2100 00:00:00 GMT").unwrap() > MAX_WAIT);
        assert_eq!(parse_retry_after("soon"), None);
    }
}
