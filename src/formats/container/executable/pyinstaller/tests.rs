use super::super::samples::{open, put, sample, with_overlay, zlib};
use super::*;
use crate::formats::container::testing::{Collected, mutations};
use crate::object::Kind;

fn numbers(numbers: &[usize]) -> Vec<u8> {
    numbers.iter().flat_map(|&number| (number as u32).to_be_bytes()).collect()
}

/// An archive of a compressed file, a stored one and an option.
fn archive() -> Vec<u8> {
    let (mut bytes, mut table) = (Vec::new(), Vec::new());
    for (name, data, flag) in
        [(b"main\0\0", zlib(b"script"), 1), (b"data\0\0", b"stored".into(), 0), (b"v\0\0\0\0\0", vec![], 0)]
    {
        table.extend([&numbers(&[24, bytes.len(), data.len(), 6])[..], &[flag, b's'], name].concat());
        bytes.extend(data);
    }
    let fields = numbers(&[bytes.len() + table.len() + 88, bytes.len(), table.len(), 311]);
    [&bytes, &table, MAGIC.bytes, &fields, b"python311.dll", &[0; 51]].concat()
}

#[test]
fn an_archive_is_found_in_a_pe_and_in_an_elf() {
    let (archive, elf) = (archive(), sample("amd64"));
    let mut altered = archive.clone();
    let cookie = archive.len() - 88;
    altered[cookie] = b'X';
    let mut in_section = [&elf[..], &archive, &[0; 64]].concat();
    let table = elf.len() + archive.len();
    for (at, number) in
        [(40, table), (58, 0x1_0040), (table + 4, 1), (table + 24, elf.len()), (table + 32, archive.len())]
    {
        put(&mut in_section, at, number);
    }
    let followed = [&archive[..], &[1; 9000]].concat();
    let overlays = [&archive, &altered, &followed];
    let appended =
        overlays.into_iter().flat_map(|overlay| [with_overlay(overlay), [&elf[..], overlay].concat()]);
    for (index, program) in appended.chain([in_section]).enumerate() {
        let found = open(&program);
        assert_eq!(found.names(), ["main", "data"], "{index}");
        assert!(found.contents() == [b"script", b"stored"] && found.faults.is_empty(), "{index}");
    }
    mutations(&archive, 1000, |bytes| drop(open(&with_overlay(bytes))));
}

#[test]
fn a_corrupt_table_is_reported() {
    let (mut archive, table) = (archive(), zlib(b"script").len() + 6);
    archive[table + 24 + 8] = 0x7f;
    assert_eq!(open(&with_overlay(&archive)).faults, [Fault::damaged("members overlap")]);
    archive[table + 3] = 0;
    assert_eq!(
        open(&with_overlay(&archive)).faults,
        [Fault::damaged("its PyInstaller table of contents is corrupt")]
    );
}

fn pyz(first: &[u8]) -> Vec<u8> {
    let second = zlib(b"second");
    let int = |code: u8, number: usize| [&[code][..], &(number as u32).to_le_bytes()].concat();
    // The list and the first type can be referred to, and the second module refers to that type.
    let table = [
        [int(0xdb, 2), b")\x02z\x03one)\x03".into(), int(0xe9, 0), int(b'i', 12), int(b'i', first.len())],
        [
            b")\x02".into(),
            [int(b'u', 3), b"two)\x03".into()].concat(),
            int(b'r', 1),
            int(b'i', 12 + first.len()),
            int(b'i', second.len()),
        ],
    ];
    [
        b"PYZ\0\xa7\r\r\n",
        &numbers(&[12 + first.len() + second.len()])[..],
        first,
        &second,
        &table.concat().concat(),
    ]
    .concat()
}

#[test]
fn a_pyz_gives_its_modules() {
    let whole = pyz(&zlib(b"first"));
    let found = Collected::of(Kind::Pyz, &whole);
    assert_eq!(found.names(), ["one", "two"]);
    assert!(found.contents() == [&b"first"[..], b"second"] && found.faults.is_empty());
    assert_eq!(Collected::of(Kind::Pyz, &pyz(b"enciphered")).faults, [Fault::Encrypted]);
    for length in [20, whole.len() - 5] {
        assert_eq!(Collected::of(Kind::Pyz, &whole[..length]).faults, [Fault::truncated()]);
    }
    mutations(&whole, 1000, |bytes| drop(Collected::of(Kind::Pyz, bytes)));
}
