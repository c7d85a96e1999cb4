use super::super::samples::{deflate, open, put, wide, with_overlay, zlib};
use crate::formats::container::Fault;
use crate::formats::container::testing::{Collected, mutations};
use crate::object::Kind;

fn long_text() -> Vec<u8> {
    (0..9000).flat_map(|number| format!("line {number}\n").into_bytes()).collect()
}

fn chunks(bytes: &[u8]) -> Vec<u8> {
    let chunk = |bytes| [&(deflate(bytes).len() as u16).to_le_bytes()[..], &deflate(bytes)].concat();
    bytes.chunks(32 << 10).flat_map(chunk).collect()
}

fn obfuscated(bytes: &[u8]) -> Vec<u8> {
    bytes
        .iter()
        .zip((0..0x47).cycle())
        .map(|(byte, offset)| byte.wrapping_add(offset).rotate_left(2) ^ 0xd5)
        .collect()
}

fn cabinet_header(version: usize, catalogue_size: usize, first_file: usize) -> Vec<u8> {
    let mut bytes = [&b"ISc("[..], &[0; 508]].concat();
    for (at, number) in [(4, 0x100_0000 | version << 12), (12, 0x200), (16, catalogue_size), (20, first_file)]
    {
        put(&mut bytes, at, number);
    }
    bytes
}

/// A catalogue of 512 bytes for files that lie in a row from `offset` on. Each is its flags and stored bytes.
fn catalogue(version: usize, mut offset: usize, files: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; 512];
    for (at, number) in [(0xc, 0x30), (0x28, files.len()), (0x2c, 0x20)] {
        put(&mut bytes, at, number);
    }
    for (index, &(flags, stored)) in files.iter().enumerate() {
        let (record, name) = (0x50 + 0x57 * index, 0x180 + 2 * index);
        put(&mut bytes, 0x30 + 4 * index, record - 0x30);
        bytes[0x30 + name] = b'a' + index as u8;
        let places = if version < 6 { [8, 10, 14, 38, 0, 0x55] } else { [0, 2, 10, 18, 58, 0x55] };
        for (at, number) in places.into_iter().zip([flags, stored.len(), stored.len(), offset, name, 1]) {
            put(&mut bytes, record + at, number);
        }
        offset += stored.len();
    }
    bytes
}

fn launcher(files: &[(&str, &[u8])], is_unicode: bool) -> Vec<u8> {
    let mut overlay = if is_unicode { (files.len() as u32).to_le_bytes().to_vec() } else { Vec::new() };
    for (name, content) in files {
        let strings = format!("{name}\0Disk1\\{name}\x001.0.0.0\0{}\0", content.len());
        overlay.extend(if is_unicode { wide(&strings) } else { strings.into_bytes() });
        overlay.extend(*content);
    }
    with_overlay(&overlay)
}

#[test]
fn a_launchers_cabinets_are_opened_by_their_catalogue() {
    let text = long_text();
    let files = [(4, &chunks(&text)[..]), (0, b"stored"), (6, &obfuscated(&chunks(b"masked")))];
    let header = [cabinet_header(9, 512, 1024), catalogue(9, 512, &files)].concat();
    let cabinet = [&cabinet_header(9, 0, 512)[..], files[0].1, files[1].1, files[2].1].concat();
    for is_unicode in [false, true] {
        let setup = launcher(
            &[("data1.cab", &cabinet), ("data1.hdr", &header), ("setup.ini", b"[Startup]")],
            is_unicode,
        );
        let found = open(&setup);
        assert_eq!(found.names(), ["Disk1\\setup.ini", "Disk1\\data1.hdr", "a", "b", "c"]);
        assert!(found.contents()[2..] == [&text[..], b"stored", b"masked"] && found.faults.is_empty());
        assert_eq!(open(&setup[..setup.len() - 3]).faults, [Fault::truncated()]);
        mutations(&setup, 100, |bytes| drop(open(bytes)));
    }
    // Bytes that the catalogue leaves out keep the cabinet in one piece.
    let longer = [cabinet, chunks(b"unlisted")].concat();
    assert_eq!(
        open(&launcher(&[("data1.hdr", &header), ("data1.cab", &longer)], false))
            .content_of("Disk1\\data1.cab")
            .unwrap(),
        longer
    );
    let alone = Collected::of(Kind::InstallShield, &header);
    assert!(alone.members.is_empty() && alone.faults.is_empty());
}

#[test]
fn a_cabinet_may_have_its_own_catalogue() {
    for version in [5, 6] {
        let files = [(4, &chunks(b"first")[..]), (0, b"second")];
        let head = [cabinet_header(version, 512, 1024), catalogue(version, 1024, &files)].concat();
        let cabinet = [&head, files[0].1, files[1].1, &chunks(b"unlisted")].concat();
        let found = Collected::of(Kind::InstallShield, &cabinet);
        assert_eq!(found.names(), ["a", "b", "<unnamed>"]);
        assert!(found.contents() == [&b"first"[..], b"second", b"unlisted"] && found.faults.is_empty());
        assert_ne!(Collected::of(Kind::InstallShield, &cabinet[..600]).faults, []);
        mutations(&cabinet, 1000, |bytes| drop(Collected::of(Kind::InstallShield, bytes)));
    }
}

#[test]
fn a_cabinet_without_a_catalogue_is_cut_where_chunks_are_not_full() {
    let files = [&long_text()[..], &[7; 64 << 10], b"MZ\x90\0program", b"last"];
    let cabinet = [cabinet_header(9, 0, 512), files.into_iter().flat_map(chunks).collect()].concat();
    let found = Collected::of(Kind::InstallShield, &cabinet);
    assert!(found.contents() == files && found.faults.is_empty());
    let masked = [cabinet, obfuscated(&chunks(b"masked"))].concat();
    assert!(matches!(Collected::of(Kind::InstallShield, &masked).faults[..], [Fault::Unsupported(_)]));
}

fn masked(bytes: &[u8], name: &str, period: usize) -> Vec<u8> {
    let key = |at: usize| name.as_bytes()[at % name.len()] ^ [0x13, 0x35, 0x86, 0x07][at % name.len() % 4];
    bytes.iter().enumerate().map(|(at, byte)| (!byte ^ key(at % period)).rotate_left(4)).collect()
}

#[test]
fn both_forms_of_the_wrapper_give_their_files() {
    let (name, text) = ("Setup.msi", long_text());
    for (version, flags, is_deflated) in
        [(0, 2, false), (0, 6, true), (0, 0, false), (3, 6, true), (4, 6, true)]
    {
        let packed = if is_deflated { zlib(&text) } else { text.clone() };
        let data = if flags == 0 {
            packed
        } else {
            masked(&packed, name, if flags == 6 { 1024 } else { usize::MAX })
        };
        let magic = if version == 0 { b"InstallShield\0" } else { b"ISSetupStream\0" };
        let header = [&magic[..], &[2, 0, version], &[0; 29]].concat();
        let (mut record, places) = match version {
            0 => ([name.as_bytes(), &[0; 303]].concat(), [300, 260, 268, 280]),
            _ => (vec![0; if version == 4 { 50 } else { 26 }], [0, 4, 10, 22]),
        };
        for (at, number) in places.into_iter().zip([2 * name.len(), flags, data.len(), is_deflated.into()]) {
            put(&mut record, at, number);
        }
        if version > 0 {
            record.splice(record.len() - 2.., wide(name));
        }
        let setup = with_overlay(
            &[b"NB10............setup.pdb\0".to_vec(), header, [record, data].concat().repeat(2)].concat(),
        );
        let found = open(&setup);
        assert!(found.contents() == [&text, &text] && found.names() == [name, name], "{version} {flags}");
        assert_eq!(found.faults, []);
        assert_ne!(open(&setup[..setup.len() - 100]).faults, []);
        mutations(&setup[..1600], 200, |bytes| drop(open(bytes)));
    }
}
