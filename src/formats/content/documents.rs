//! Recognises the wrappers of mail and office documents that have more than a magic number to go by.

use super::text;
use crate::object::Kind;
use crate::object::fields::{has_at, le};

pub fn identify(head: &[u8]) -> Option<Kind> {
    Some(match head {
        [0x30, length, ..] if is_cms(head, *length) => Kind::Cms,
        _ if is_locked(head) => Kind::LockedDocument,
        _ if head.starts_with(b"ActiveMime") && !text::is_plain(head) => Kind::ActiveMime,
        _ if head.starts_with(b"HWP Document File V") && has_at(head, 24, b"\x1a\x01\x02\x03\x04\x05") => {
            Kind::Hwp3
        }
        _ => return None,
    })
}

/// A sequence that starts with one of the content types of PKCS #7 or S/MIME.
fn is_cms(head: &[u8], length: u8) -> bool {
    const ARC: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";
    let start = 2 + usize::from(length.saturating_sub(0x80));
    let Some([6, size, identifier @ ..]) = head.get(start..) else { return false };
    let rest = identifier.get(..usize::from(*size)).and_then(|identifier| identifier.strip_prefix(ARC));
    matches!(rest, Some([7, 1..=6] | [9, 16, 1, 2 | 9 | 23]))
}

/// Encrypted documents that are not in a compound file.
fn is_locked(head: &[u8]) -> bool {
    const EXCEL_PASSWORD: u64 = 0x2f;
    match head {
        // Excel 2 to 4.
        [9, 0 | 2 | 4, length @ (4 | 6), 0, ..] => le(head, 4 + u64::from(*length), 2) == EXCEL_PASSWORD,
        // Word 2.
        [0xdb, 0xa5, 0x2d, 0, ..] => le(head, 10, 2) & 0x100 != 0,
        // WordPerfect.
        [0xff, b'W', b'P', b'C', _, _, _, _, 1, 10, ..] => le(head, 12, 2) != 0,
        // Outlook's messages under rights management.
        _ => head.starts_with(b"\x76\xe8\x04\x60\xc4\x11\xe3\x86"),
    }
}

/// Whether text starts with a tag. PHP does not count, since it is no markup until it has run.
pub fn is_markup(head: &[u8]) -> bool {
    let opens = |text: &[u8]| matches!(text.trim_ascii_start(), [b'<', b'!' | b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] | [b'<', b'?', b'x' | b'm', ..]);
    match head {
        [0xff, 0xfe, wide @ ..] | [0xfe, 0xff, wide @ ..] => {
            opens(&Vec::from_iter(wide.iter().take(256).copied().filter(|&byte| byte != 0)))
        }
        [b'<', 0, b'?', 0, b'x', ..] | [0, b'<', 0, b'?', 0, b'x', ..] => true,
        // A footer that a mailing list adds to base64 leaves noise behind a document.
        [b'<', b'?', b'x', b'm', b'l', b' ', ..] => true,
        _ => opens(head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head)) && text::is_plain(head),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wrappers_and_locked_documents_are_known() {
        let cases: &[(&[u8], Option<Kind>)] = &[
            (b"\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02", Some(Kind::Cms)),
            (b"\x30\x82\x01\0\x06\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x17", Some(Kind::Cms)),
            (b"\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01", None),
            (b"ActiveMime\0\0\x01\xf0", Some(Kind::ActiveMime)),
            (b"ActiveMime is a format", None),
            (b"HWP Document File V3.00 \x1a\x01\x02\x03\x04\x05", Some(Kind::Hwp3)),
            (b"\x09\x04\x06\0\0\0\x10\0\0\0\x2f\0", Some(Kind::LockedDocument)),
            (b"\x09\x04\x06\0\0\0\x10\0\0\0\x5c\0", None),
            (b"\xdb\xa5\x2d\0\0\0\0\0\0\0\0\x01", Some(Kind::LockedDocument)),
            (b"\xffWPC\0\0\0\0\x01\x0a\0\0\x12\x34", Some(Kind::LockedDocument)),
            (b"\xffWPC\0\0\0\0\x01\x0a\0\0\0\0", None),
        ];
        for &(head, kind) in cases {
            assert_eq!(identify(head), kind, "{}", head.escape_ascii());
        }
    }

    #[test]
    fn markup_starts_with_a_tag() {
        for text in [
            &b"<?xml "[..],
            b"\xef\xbb\xbf\n<!-- a",
            b"<embed",
            b"<?xml a?>\x01",
            b"\xff\xfe<\0a\0",
            b"<\0?\0x\0",
        ] {
            assert!(is_markup(text), "{}", text.escape_ascii());
        }
        for text in [&b"<?php "[..], b"< a", b"a <b>", b"<a\x01\x02"] {
            assert!(!is_markup(text), "{}", text.escape_ascii());
        }
    }
}
