use crate::formats::container::Fault;
use crate::formats::container::ciphers::AesKey;
use crate::formats::container::testing::{Collected, mutations};
use crate::formats::container::writing::{compound, utf16, zlib};
use crate::object::Kind;

const TEXT: &[u8] = b"Attribute = a harmless text";

/// Numbers of these widths, the lowest byte first.
fn fields(numbers: &[(usize, usize)]) -> Vec<u8> {
    numbers.iter().flat_map(|&(value, width)| (value as u128).to_le_bytes().into_iter().take(width)).collect()
}

/// VBA's compression, with every byte a literal.
fn vba(content: &[u8]) -> Vec<u8> {
    let chunk: Vec<u8> = content.chunks(8).flat_map(|bytes| [&[0], bytes].concat()).collect();
    [fields(&[(1, 1), (0xb000 + chunk.len() - 1, 2)]), chunk].concat()
}

fn project(offset: usize) -> Vec<u8> {
    vba(&fields(&[
        (0xf, 2),
        (2, 4),
        (1, 2),
        (0x1a, 2),
        (1, 4),
        (b'M'.into(), 1),
        (0x31, 2),
        (4, 4),
        (offset, 4),
        (0x10, 6),
    ]))
}

fn record(options: usize, id: usize, data: &[u8]) -> Vec<u8> {
    [&fields(&[(options, 2), (id, 2), (data.len(), 4)]), data].concat()
}

fn excel_record(id: usize, data: &[u8]) -> Vec<u8> {
    [&fields(&[(id, 2), (data.len(), 2)]), data].concat()
}

fn sized_zlib(content: &[u8]) -> Vec<u8> {
    [fields(&[(content.len(), 4)]), zlib(content)].concat()
}

fn metafile() -> Vec<u8> {
    record(0x3d40, 0xf01a, &[&[0; 49][..], &[0xfe], &zlib(TEXT)].concat())
}

fn hwp_header(flags: usize) -> Vec<u8> {
    [&b"HWP Document File"[..], &[0; 19], &fields(&[(flags, 4)])].concat()
}

fn package(marks: [usize; 2]) -> Vec<u8> {
    let numbers = fields(&[(0, 2), (marks[1], 2), (2, 4), (b'x'.into(), 2), (TEXT.len(), 4)]);
    let data = [&fields(&[(marks[0], 2)])[..], b"name\0path\0", &numbers, TEXT].concat();
    [fields(&[(data.len(), 4)]), data].concat()
}

/// Each has [`TEXT`] as a member.
fn samples() -> Vec<(Kind, Vec<u8>)> {
    let (module, object) = ([b"...", &vba(TEXT)[..]].concat(), record(0x10, 0x1011, &sized_zlib(TEXT)));
    let (picture, deflated) = (metafile(), &zlib(TEXT)[2..]);
    let drawing = [
        excel_record(0xeb, &picture[..60]),
        excel_record(0xeb, &picture[60..70]),
        excel_record(0x3c, &picture[70..]),
    ];
    let hwp3 = [&[0; 30 + 124][..], &[1, 0, 2, 0], &[0; 1010], deflated].concat();
    let ole1 =
        |class: &[u8], data: &[u8]| [&fields(&[(0x501, 4), (2, 4), (8, 4)]), class, &[0; 8], data].concat();
    let files: &[&[(&str, &[u8])]] = &[
        &[("/other", &[7; 70_000]), ("/a/b/stream", TEXT)],
        &[
            ("/VBA/_VBA_PROJECT", b"x"),
            ("/VBA/dir", &project(3)),
            ("/VBA/M", &module),
            ("/Excel5/dir", b"\xcca\x04\0"),
        ],
        &[("/VBA/_VBA_PROJECT", b"x"), ("/VBA/dir", &project(1)), ("/VBA/M", &module)],
        &[("/unlisted", &module)],
        &[("/Workbook", &drawing.concat())],
        &[("/Data", &[&[0xf0; 9][..], &picture].concat())],
        &[("/Pictures", &record(0x6e00, 0xf01e, &[&[0; 17], TEXT].concat()))],
        &[("/_1234", &sized_zlib(TEXT))],
        &[("/FileHeader", &hwp_header(1)), ("/BodyText/Section0", deflated)],
        &[("/FileHeader", &hwp_header(0)), ("/BinData/BIN0001.png", deflated)],
        &[
            ("/FileHeader", &hwp_header(1)),
            ("/Scripts/DefaultJScript", &zlib(&utf16(str::from_utf8(TEXT).unwrap()))[2..]),
        ],
    ];
    let others = [
        (
            Kind::PowerPointRecords,
            record(
                0xf,
                1000,
                &[record(0xf, 1064, b"PK\x03\x04 a zip, not records"), object.clone()].concat(),
            ),
        ),
        (Kind::PowerPointRecords, record(0, 7, &[&[0x11; 20_000][..], &object].concat())),
        (Kind::PowerPointRecords, [record(0xf, 1064, b"odd"), record(0, 0x1011, TEXT)].concat()),
        (Kind::ActiveMime, [&b"ActiveMime"[..], &[0; 40], &zlib(TEXT)].concat()),
        (Kind::ActiveMime, [&b"ActiveMime"[..], &[0; 77], &zlib(TEXT)].concat()),
        (Kind::Hwp3, hwp3),
        (Kind::OlePackage, package([2, 3])),
        (Kind::OlePackage, package([0, 0])),
        (Kind::Ole1, ole1(b"Package\0", &package([2, 3]))),
        (Kind::Ole1, ole1(b"Another\0", &[&fields(&[(TEXT.len(), 4)]), TEXT, b"rest"].concat())),
    ];
    files.iter().map(|streams| (Kind::Ole2, compound(streams))).chain(others).collect()
}

#[test]
fn what_is_stored_comes_out() {
    for (index, (kind, sample)) in samples().into_iter().enumerate() {
        let found = Collected::of(kind, &sample);
        assert!(
            found.contents().contains(&TEXT) && found.faults.is_empty(),
            "{index}: {:?} {:?}",
            found.names(),
            found.faults
        );
        if sample.len() < 10_000 {
            mutations(&sample, 200, |bytes| drop(Collected::of(kind, bytes)));
        }
    }
}

#[test]
fn data_that_is_cut_into_records_is_joined() {
    let (data, future) = (vec![7; 8224], [&[0; 12], TEXT].concat());
    let records = [
        (0x809, &[0; 16][..]),
        (0xec, &data),
        (0x3c, TEXT),
        (0x896, &data),
        (0x87f, &future),
        (0xfc, &data),
        (0x3c, TEXT),
    ];
    let found = Collected::of(
        Kind::Ole2,
        &compound(&[("/Workbook", &records.map(|(id, data)| excel_record(id, data)).concat())]),
    );
    assert_eq!(found.names(), ["Workbook", "<record 0x00ec>", "<record 0x0896>"]);
    assert!(found.contents()[1..].iter().all(|joined| *joined == [&data, TEXT].concat()));
}

#[test]
fn every_kind_of_lock_is_a_fault() {
    let user = fields(&[(0, 12), (0xf3d1_c4df, 4), (0, 4)]);
    let workbook = [
        excel_record(0x809, &[0; 16]),
        excel_record(0x86, &[]),
        excel_record(0xe1, &[]),
        excel_record(0x2f, &[1; 54]),
    ];
    let files: &[&[(&str, &[u8])]] = &[
        &[("/encryptedpackage", b"x")],
        &[("/a/EncryptedPackage", b"x"), ("/a/EncryptionInfo", b"\x04\0\x04\0")],
        &[("/EncryptedSummary", b"x")],
        &[("/\tDRMContent", b"x")],
        &[("/WORKBOOK", &workbook.concat())],
        &[("/WordDocument", &fields(&[(0xa5ec, 10), (0x8100, 2)]))],
        &[("/Current User", &user), ("/PowerPoint Document", b"x")],
        &[("/FileHeader", &hwp_header(3))],
    ];
    for streams in files {
        assert_eq!(
            Collected::of(Kind::Ole2, &compound(streams)).faults,
            [Fault::Encrypted],
            "{}",
            streams[0].0
        );
    }
    assert_eq!(Collected::of(Kind::Hwp3, &[1; 200]).faults, [Fault::Encrypted]);
}

#[test]
fn what_cannot_be_decoded_is_a_fault() {
    let cases = [
        (Kind::Ole2, compound(&[("/_VBA_PROJECT", b"x"), ("/dir", &project(1)), ("/M", b"no source")])),
        (Kind::Ole2, compound(&[("/_VBA_PROJECT", b"x"), ("/dir", &vba(b"cut"))])),
        (Kind::Ole2, compound(&[("/FileHeader", &hwp_header(1)), ("/DocInfo", &[0xff; 9])])),
        (Kind::PowerPointRecords, record(0x10, 0x1011, &[0xff; 20])),
        (Kind::ActiveMime, b"ActiveMime\0\0".into()),
    ];
    for (index, (kind, sample)) in cases.iter().enumerate() {
        assert!(matches!(Collected::of(*kind, sample).faults[..], [Fault::Damaged(_)]), "{index}");
    }
}

fn encrypted(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/office/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn has_text(found: &Collected) -> bool {
    found.contents().iter().any(|content| memchr::memmem::find(content, TEXT).is_some())
}

#[test]
fn a_default_password_opens_every_scheme() {
    for name in ["xor.xls", "rc4.xls", "cryptoapi-40.xls", "standard.xlsx", "agile.xlsx", "cryptoapi.ppt"] {
        let found = Collected::of(Kind::Ole2, &encrypted(name));
        assert!(has_text(&found) && found.faults.is_empty(), "{name}: {:?}", found.faults);
        // The packages' keys take too long to derive that often.
        if !name.ends_with('x') {
            mutations(&encrypted(name), 200, |bytes| drop(Collected::of(Kind::Ole2, bytes)));
        }
    }
    let slides = Collected::of(Kind::Ole2, &encrypted("cryptoapi.ppt"));
    let records = slides.members.iter().find(|(member, _)| member.kind == Kind::PowerPointRecords).unwrap();
    assert_eq!(Collected::of(Kind::PowerPointRecords, &records.1).contents(), [TEXT]);
}

#[test]
fn another_password_has_to_be_given() {
    for (password, opens) in [("secret", true), ("wrong", false)] {
        let found = Collected::by(|found| {
            found.passwords = [password.into()].into();
            super::unpack(&&encrypted("secret.doc")[..], found)
        });
        assert_eq!((has_text(&found), found.faults.is_empty()), (opens, opens));
    }
}

#[test]
fn a_read_only_hwp_has_its_key_in_it() {
    // With the seed 0 the generator gives 38, 7719, 21238, 2437, 8855 and 11797: masks and lengths in turn.
    let masks = [vec![38; 8], vec![0xf6; 6], vec![0x97; 6]].concat();
    let key_record =
        [&b"\x1c\0\0\x10\0\0\0\0"[..], &Vec::from_iter(masks[4..].iter().map(|mask| mask ^ 7)), &[0; 236]]
            .concat();
    let mut block = *b"sixteen bytes...";
    AesKey::Bits128([7; 16]).encrypt_cbc(&[0; 16], &mut block);
    let file = compound(&[
        ("/FileHeader", &hwp_header(4)),
        ("/ViewText/Section0", &[&key_record[..], &block].concat()),
    ]);
    assert!(Collected::of(Kind::Ole2, &file).contents().contains(&&b"sixteen bytes..."[..]));
}
