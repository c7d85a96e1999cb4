//! Decides whether a candidate of the prefilter is a site.

use std::sync::LazyLock;

use super::around::Around;
use super::headers::{HEADERS, Header};
use super::{Content, Evidence, HEADER_BYTES, Site, base64, confirm, documents, mime, uuencode};
use crate::formats::container::disk::recognise as disk;
use crate::formats::simd::prefilter::{Candidate, Pattern, Prefilter};
use crate::object::Kind;

/// Trying out a gzip costs this much for each byte that it decodes. A host may spend as much as it has
/// bytes, and a little more. Past that, headers count as sites untried.
const TRIAL_COST: u64 = 3;
const FIRST_TRIALS: u64 = 256 << 10;
/// Clearing this bit makes a letter a capital.
const ANY_CASE: u8 = !0x20;

/// A way of announcing content in text.
struct Marker {
    content: Content,
    pattern: [u8; 4],
    mask: [u8; 4],
    /// Where the content starts in [`Around::bytes`], if this is such an announcement.
    start: fn(&Around<'_>) -> Option<usize>,
}

static MARKERS: [Marker; 5] = [
    Marker {
        content: Content::Mime,
        pattern: *b"nt-t",
        mask: [ANY_CASE, ANY_CASE, 0xff, ANY_CASE],
        start: mime::start,
    },
    Marker {
        content: Content::Base64,
        // A comma or a space.
        pattern: *b"e64,",
        mask: [ANY_CASE, 0xff, 0xff, 0xf3],
        start: base64::after_marker,
    },
    // The end of `begin` and the first digit of a mode.
    Marker {
        content: Content::Uuencoded,
        pattern: *b"in 0",
        mask: [0xff, 0xff, 0xff, 0xf8],
        start: uuencode::start,
    },
    Marker { content: Content::YEncoded, pattern: *b"=ybe", mask: [0xff; 4], start: uuencode::start_of_yenc },
    Marker {
        content: Content::DataUri,
        pattern: *b"ata:",
        mask: [ANY_CASE, ANY_CASE, ANY_CASE, 0xff],
        start: uri_start,
    },
];

fn uri_start(around: &Around<'_>) -> Option<usize> {
    let scheme = around.at.checked_sub(1)?;
    documents::is_escaped_uri(&around.bytes[scheme..]).then_some(scheme.saturating_sub(1))
}

/// Its patterns are those of the headers, and then those of the markers.
pub static PREFILTER: LazyLock<Prefilter> = LazyLock::new(|| {
    let headers = HEADERS.iter().map(|header| Pattern::exact(header.magic));
    Prefilter::new(
        headers.chain(MARKERS.iter().map(|marker| Pattern::masked(&marker.pattern, &marker.mask))).collect(),
    )
});

#[derive(Clone)]
pub struct Confirmer {
    host: Kind,
    spent_on_trials: u64,
}

impl Confirmer {
    pub fn new(host: Kind) -> Self {
        Self { host, spent_on_trials: 0 }
    }

    pub fn site(&mut self, candidate: Candidate, around: &Around<'_>) -> Option<Site> {
        if candidate.pattern {
            for index in PREFILTER.matches(around.after()) {
                let site = match HEADERS.get(index) {
                    Some(header) => self.header(header, around),
                    None => self.marker(&MARKERS[index - HEADERS.len()], around),
                };
                if site.is_some() {
                    return site;
                }
            }
        }
        if candidate.run && base64::is_worth_decoding(around, &PREFILTER) {
            return Some(around.site(around.at, Content::Base64, Evidence::Confirmed));
        }
        None
    }

    /// Judges the last bytes of the host, which start at `start`.
    pub fn site_at_end(&self, start: u64, tail: &[u8]) -> Option<Site> {
        let record = start + confirm::seven_zip_end(tail).filter(|_| self.host != Kind::SevenZip)? as u64;
        let anchor = start + tail.len() as u64 - 1;
        Some(Site { anchor, start: record, content: Content::SevenZipEnd, evidence: Evidence::Confirmed })
    }

    fn header(&mut self, header: &Header, around: &Around<'_>) -> Option<Site> {
        use Kind::{Elf, MachO, OoxmlExcel, OoxmlPowerPoint, OoxmlWord, Pe, Zip};
        let start =
            around.at.checked_sub(header.magic_at).filter(|_| around.after().starts_with(header.magic))?;
        let is_host_itself = header.kind == self.host && around.anchor == header.magic_at as u64;
        // The zip reader looks for stray local headers by itself.
        let is_read =
            header.kind == Zip && matches!(self.host, Zip | OoxmlWord | OoxmlExcel | OoxmlPowerPoint);
        let is_opened = disk::is_image(header.kind) && disk::is_image(self.host);
        // The readers of programs and of compiled scripts have looked for scripts.
        let is_script = header.kind == Kind::AutoIt && matches!(self.host, Pe | Kind::AutoIt);
        if is_host_itself || is_read || is_script || is_opened {
            return None;
        }
        let head = &around.bytes[start..around.bytes.len().min(start + HEADER_BYTES)];
        let evidence = (header.confirm)(head);
        if evidence == Evidence::None || header.kind == Kind::Gzip && self.fails_trial(head, around.anchor) {
            return None;
        }
        let content = match header.kind {
            Pe | Elf | MachO => Content::Program(header.kind),
            kind => Content::Container(kind),
        };
        Some(around.site(start, content, evidence))
    }

    fn fails_trial(&mut self, head: &[u8], anchor: u64) -> bool {
        if self.spent_on_trials >= FIRST_TRIALS + anchor {
            return false;
        }
        let (decodes, length) = confirm::gzip_decodes(head);
        self.spent_on_trials += TRIAL_COST * (1 + length);
        !decodes
    }

    fn marker(&self, marker: &Marker, around: &Around<'_>) -> Option<Site> {
        // The reader of markup decodes these as a browser does.
        let is_markup = matches!(self.host, Kind::Html | Kind::MailText | Kind::Markup);
        let is_read = is_markup
            && (marker.content == Content::DataUri
                || marker.content == Content::Base64 && base64::is_data_uri(around));
        let start = if is_read { None } else { (marker.start)(around) }?;
        Some(around.site(start, marker.content, Evidence::Confirmed))
    }
}
