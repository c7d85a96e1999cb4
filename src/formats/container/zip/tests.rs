use crate::formats::container::Fault;
use crate::formats::container::samples::{mutate, open, open_with, patched, sample};
use crate::formats::container::testing::{Collected, mutations};
use crate::object::Kind;

/// A zip of one member named `f`.
fn zip(method: u16, packed: &[u8], content: &[u8]) -> Vec<u8> {
    let numbers =
        [0, crc32fast::hash(content), packed.len() as u32, content.len() as u32, 1].map(u32::to_le_bytes);
    let fields = [b"\x0a\0\0\0", &method.to_le_bytes()[..], numbers.as_flattened()].concat();
    let local = [b"PK\x03\x04", &fields[..], b"f", packed].concat();
    let central = [b"PK\x01\x02\x0a\0", &fields[..], &[0; 14], b"f"].concat();
    let place = [central.len(), local.len()].map(|number| (number as u32).to_le_bytes());
    [&local[..], &central, b"PK\x05\x06\0\0\0\0\x01\0\x01\0", place.as_flattened(), b"\0\0"].concat()
}

/// Numbers with their widths, lowest bit first.
fn bits(fields: &[(u32, u32)]) -> Vec<u8> {
    let all: Vec<u8> = fields
        .iter()
        .flat_map(|&(value, width)| (0..width).map(move |bit| (value >> bit & 1) as u8))
        .collect();
    all.chunks(8).map(|byte| byte.iter().rfold(0, |all, bit| all << 1 | bit)).collect()
}

#[test]
fn the_oldest_methods_decode() {
    let (a, b) = (u32::from(b'a'), u32::from(b'b'));
    let shrunk = bits(&[(a, 9), (b, 9), (257, 9), (257, 9)]);
    // No byte has likely followers, and 144 announces a match.
    let reduced = [&[0; 192][..], b"ab\x90\x01\x01"].concat();
    // Both codes have 64 symbols of six bits, which are stored inverted.
    let codes = [3, 0xf5, 0xf5, 0xf5, 0xf5].repeat(2);
    let imploded =
        [codes, bits(&[(1, 1), (a, 8), (1, 1), (b, 8), (0, 1), (1, 6), (63, 6), (0b10_1111, 6)])].concat();
    for (method, packed) in [(1, shrunk), (2, reduced), (6, imploded)] {
        let bytes = zip(method, &packed, b"ababab");
        let found = open(&bytes);
        assert_eq!((found.contents(), &found.faults[..]), (vec![&b"ababab"[..]], &[][..]), "{method}");
        mutations(&bytes, 200, |damaged| drop(Collected::of(Kind::Zip, damaged)));
    }
    assert_eq!(open(&zip(96, b"jpeg", b"")).faults, [Fault::Unsupported("zip compression method 96".into())]);
}

#[test]
fn ppmd_decodes_within_the_memory_limit() {
    open(&sample("ppmd.zip")).assert_has_the_files("", "PPMd");
    assert_eq!(open(&zip(98, b"\xf7\x0f\0\0\0\0", b"text")).faults, [Fault::Memory]);
    mutate("ppmd.zip", 30);
}

#[test]
fn both_ciphers_open_with_the_right_password_only() {
    for name in ["traditional.zip", "aes128.zip", "aes256.zip"] {
        let found = open_with(&sample(name), &["wrong", "secret"]);
        found.assert_has_the_files("", name);
        assert!(found.members.iter().all(|(member, _)| member.encrypted));
        assert_eq!(open_with(&sample(name), &["wrong"]).faults, [const { Fault::Encrypted }; 3]);
    }
}

#[test]
fn a_wrong_password_that_passes_the_check_does_not_hide_the_right_one() {
    let words: Vec<_> = (0..2000).map(|number| number.to_string()).chain(["secret".into()]).collect();
    let words: Vec<_> = words.iter().map(String::as_str).collect();
    open_with(&sample("traditional.zip"), &words).assert_has_the_files("", "many passwords");
}

#[test]
fn a_changed_member_is_not_taken_for_opened() {
    let changed = patched(&sample("aes256.zip"), b"docs/tiny", 9 + 11 + 18, b"none");
    assert_eq!(open_with(&changed, &["secret"]).faults, [Fault::Encrypted]);
}
