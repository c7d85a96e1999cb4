//! Recognises what holds content but is not opened, so that it is not called clean.

use flate2::{Decompress, FlushDecompress};

use crate::object::Kind;
use crate::object::fields::{be, has_at};

/// The tags of OpenPGP packets.
const PUBLIC_KEY_SESSION: u8 = 1;
const PASSWORD_SESSION: u8 = 3;
const ONE_PASS_SIGNATURE: u8 = 4;
const COMPRESSED: u8 = 8;
const MARKER: u8 = 10;
const LITERAL: u8 = 11;
const ENCRYPTED: [u8; 3] = [9, 18, 20];

pub fn identify(head: &[u8]) -> Option<Kind> {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let is = |magic: &[u8]| head.starts_with(magic);
    Some(match head {
        [b'!', b'B', b'D', b'N', _, _, _, _, b'S', b'M' | b'O', ..] => Kind::Pst,
        [b'L', b'U', b'K', b'S', 0xba, 0xbe, 0, 1 | 2, ..] => Kind::Luks,
        _ if is(b"\xff\x06\0\0sNaPpY") || is(b"\x82SNAPPY\0") => Kind::Snappy,
        _ if is(b"age-encryption.org/v1\n") || text.starts_with(b"-----BEGIN AGE ENCRYPTED FILE-----") => {
            Kind::Age
        }
        _ if text.starts_with(b"-----BEGIN PGP MESSAGE") || is_encrypted_message(head) => Kind::PgpEncrypted,
        _ if is_signed_message(head) || is_compressed_message(head) => Kind::PgpSigned,
        _ => return None,
    })
}

/// An OpenPGP packet's tag, its length if that is stated, and all that follows its header.
fn packet(bytes: &[u8]) -> Option<(u8, Option<usize>, &[u8])> {
    let (&first, second) = (bytes.first()?, be(bytes, 1, 1));
    let (tag, length, header) = match (first >> 6, first & 3, second) {
        (2, 3, _) => (first >> 2 & 15, None, 1),
        (2, width, _) => (first >> 2 & 15, Some(be(bytes, 1, 1 << width)), 1 + (1 << width)),
        (3, _, 0..192) => (first & 63, Some(second), 2),
        (3, _, 192..224) => (first & 63, Some(((second - 192) << 8) + be(bytes, 2, 1) + 192), 3),
        (3, _, 255) => (first & 63, Some(be(bytes, 2, 4)), 6),
        (3, ..) => (first & 63, None, 2),
        _ => return None,
    };
    Some((tag, length.map(|length| length as usize), bytes.get(header..)?))
}

/// Session keys, and then encrypted data. Keys and signatures start with other packets.
fn is_encrypted_message(mut bytes: &[u8]) -> bool {
    let mut session_keys = 0;
    while let Some((tag, length, body)) = packet(bytes) {
        match (tag, body) {
            (MARKER, [b'P', b'G', b'P', ..]) => {}
            (PUBLIC_KEY_SESSION, [3, _, _, _, _, _, _, _, _, 1..=36, ..] | [6, ..])
            | (PASSWORD_SESSION, [4 | 5, 1..=13, 0..=4, ..] | [6, _, 1..=13, ..]) => session_keys += 1,
            (_, [version, ..]) => {
                return session_keys > 0 && ENCRYPTED.contains(&tag) && (tag == 9 || *version <= 2);
            }
            _ => break,
        }
        let Some(rest) = length.and_then(|length| body.get(length..)) else { break };
        bytes = rest;
    }
    // With many recipients, the data starts beyond what is looked at.
    session_keys > 1
}

fn is_signed_message(bytes: &[u8]) -> bool {
    let Some((ONE_PASS_SIGNATURE, Some(13), body @ [3, 0 | 1, 1..=14, ..])) = packet(bytes) else {
        return false;
    };
    matches!(body.get(13..).and_then(packet), Some((LITERAL | ONE_PASS_SIGNATURE, ..)))
}

/// Two bytes are too few to go by, so the first packet inside is looked at.
fn is_compressed_message(bytes: &[u8]) -> bool {
    let Some((COMPRESSED, None, [method @ 1..=3, stream @ ..])) = packet(bytes) else { return false };
    if *method == 3 {
        return stream.starts_with(b"BZh") && has_at(stream, 4, b"1AY&SY");
    }
    let (mut inner, stream) = ([0; 32], &stream[..stream.len().min(512)]);
    let decodes = Decompress::new(*method == 2).decompress(stream, &mut inner, FlushDecompress::None).is_ok();
    decodes
        && (is_signed_message(&inner)
            || matches!(packet(&inner), Some((LITERAL, _, [b'b' | b't' | b'u', ..]))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_recognised_and_keys_are_not() {
        let cases: &[(&[u8], Option<Kind>)] = &[
            (b"!BDN\x01\x02\x03\x04SM\x17\0", Some(Kind::Pst)),
            (b"!BDN\x01\x02\x03\x04SO\x24\0", Some(Kind::Pst)),
            (b"!BDN is how a PST starts", None),
            (b"LUKS\xba\xbe\0\x02", Some(Kind::Luks)),
            (b"\xff\x06\0\0sNaPpY\x01", Some(Kind::Snappy)),
            (b"age-encryption.org/v1\n-> X25519 ", Some(Kind::Age)),
            (b"\r\n-----BEGIN AGE ENCRYPTED FILE-----\r\n", Some(Kind::Age)),
            (b"\xef\xbb\xbf-----BEGIN PGP MESSAGE-----\n", Some(Kind::PgpEncrypted)),
            (b"-----BEGIN PGP PUBLIC KEY BLOCK-----\n", None),
            (b"-----BEGIN PGP SIGNED MESSAGE-----\n", None),
            (b"-----BEGIN PGP SIGNATURE-----\n", None),
            (include_bytes!("../../../tests/data/pgp/password.gpg"), Some(Kind::PgpEncrypted)),
            (include_bytes!("../../../tests/data/pgp/recipient.gpg"), Some(Kind::PgpEncrypted)),
            (include_bytes!("../../../tests/data/pgp/signed.gpg"), Some(Kind::PgpSigned)),
            (include_bytes!("../../../tests/data/pgp/signed-uncompressed.gpg"), Some(Kind::PgpSigned)),
            (include_bytes!("../../../tests/data/pgp/stored.gpg"), Some(Kind::PgpSigned)),
            (include_bytes!("../../../tests/data/pgp/public-key.gpg"), None),
            (include_bytes!("../../../tests/data/pgp/detached.sig"), None),
        ];
        for &(head, kind) in cases {
            assert_eq!(identify(head), kind, "{}", head.escape_ascii());
        }
    }

    #[test]
    fn random_bytes_are_none_of_these() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut head = [0; 300];
        for first in [0x84, 0x85, 0x8c, 0x90, 0xa3, 0xc1, 0xc3, 0xc8].repeat(1000) {
            random.fill(&mut head);
            head[0] = first;
            assert_eq!(identify(&head), None, "{}", head.escape_ascii());
        }
    }
}
