//! Recognises the header of a MIME part in something that is not typed as mail.

use super::around::Around;

const TYPE: &[u8] = b"content-type";
const ENCODING: &[u8] = b"content-transfer-encoding";
/// How much of either name comes before the anchor.
const BEFORE_ANCHOR: usize = b"conte".len();
/// How many lines before a field are taken to be of the same header.
const MAX_LINES: usize = 8;
/// How many bytes of a field's value are looked at.
const MAX_VALUE: usize = 48;

fn after_prefix<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    text.split_at_checked(prefix.len())
        .filter(|(start, _)| start.eq_ignore_ascii_case(prefix))
        .map(|(_, rest)| rest)
}

/// Where the part's first `Content-Type` or `Content-Transfer-Encoding` field starts.
///
/// Logs and source code are full of such fields. One counts only if it announces an encoding or
/// further parts, or if a boundary comes before it.
pub fn start(around: &Around<'_>) -> Option<usize> {
    let field = around.at.checked_sub(BEFORE_ANCHOR).filter(|&field| around.starts_line(field))?;
    let line = &around.bytes[field..];
    let (rest, wanted): (_, &[&[u8]]) = match after_prefix(line, TYPE) {
        Some(rest) => (rest, &[b"multipart/", b"message/"]),
        None => (after_prefix(line, ENCODING)?, &[b"base64", b"quoted-printable", b"uue"]),
    };
    let value = rest[..rest.len().min(MAX_VALUE)].to_ascii_lowercase();
    let value = value.trim_ascii_start().strip_prefix(b":")?;
    let has = |word: &&[u8]| value.windows(word.len()).any(|found| found == *word);
    let (first, follows_boundary) = earlier_lines(around, field);
    (follows_boundary || wanted.iter().any(has)).then_some(first)
}

/// The first of the two fields in the header that has one at `field`, and whether a boundary opens it.
fn earlier_lines(around: &Around<'_>, field: usize) -> (usize, bool) {
    let (mut first, mut start) = (field, field);
    for _ in 0..MAX_LINES {
        let Some(end) = start.checked_sub(1) else { break };
        start = memchr::memrchr(b'\n', &around.bytes[..end]).map_or(0, |at| at + 1);
        let line = around.bytes[start..end].trim_ascii_end();
        if line.is_empty() || !around.starts_line(start) {
            break;
        } else if line.starts_with(b"--") {
            return (first, true);
        } else if after_prefix(line, TYPE).or(after_prefix(line, ENCODING)).is_some() {
            first = start;
        }
    }
    (first, false)
}
