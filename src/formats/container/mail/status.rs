//! A delivery status is paragraphs of fields. Servers write prose there too, which programs then show as bodies.

use crate::formats::content::mail::split_field;

/// How many paragraphs are handed over by themselves. The status has been scanned as a whole too.
const MAX_PARAGRAPHS: usize = 32;

/// What follows the fields in each paragraph. The last also comes without its line end, which may be a boundary's.
pub(super) fn prose(status: &[u8]) -> Vec<&[u8]> {
    let (mut found, mut start, mut offset) = (Vec::new(), None, 0);
    for line in status.split_inclusive(|&byte| byte == b'\n').chain([&b""[..]]) {
        if matches!(line, b"" | b"\n" | b"\r\n") {
            found.extend(start.take().map(|start| &status[start..offset]));
        } else if start.is_none() && split_field(line).is_none() && !matches!(line[0], b' ' | b'\t') {
            start = Some(offset);
        }
        if found.len() == MAX_PARAGRAPHS {
            break;
        }
        offset += line.len();
    }
    let last = found.last().and_then(|last| last.strip_suffix(b"\r\n").or(last.strip_suffix(b"\n")));
    found.extend(last);
    found
}
