use super::filters::MAX_FILTERS;
use super::syntax::MAX_NESTING;
use crate::formats::container::Fault;
use crate::formats::container::testing::{Collected, mutations};
use crate::formats::container::writing::zlib;
use crate::object::Kind;

const TEXT: &[u8] = b"a harmless stream";
const SCRIPT: &[u8] = b"a harmless script";

fn stream(number: u64, dictionary: &str, data: &[u8]) -> Vec<u8> {
    let start = format!("{number} 0 obj <</Length {}{dictionary}>> stream\n", data.len());
    [start.as_bytes(), data, b"\nendstream endobj\n"].concat()
}

fn pdf(parts: &[&[u8]]) -> Vec<u8> {
    [&b"%PDF-1.7\n"[..], &parts.concat()].concat()
}

fn packed(objects: &[(u64, &str)]) -> Vec<u8> {
    let (mut list, mut values) = (String::new(), String::new());
    for (number, value) in objects {
        list += &format!("{number} {} ", values.len());
        values += &format!("{value} ");
    }
    let dictionary = format!("/Type/ObjStm/N {}/First {}/Filter/Fl", objects.len(), list.len());
    stream(90, &dictionary, &zlib((list + &values).as_bytes()))
}

fn wide(text: &[u8]) -> Vec<u8> {
    [0xfe, 0xff].into_iter().chain(text.iter().flat_map(|&byte| [0, byte])).collect()
}

fn encrypted(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/pdf/{name}.pdf", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn replaced(bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    let at = memchr::memmem::find(bytes, old.as_bytes()).unwrap();
    [&bytes[..at], new.as_bytes(), &bytes[at + old.len()..]].concat()
}

#[track_caller]
fn assert_gives(document: &[u8], wanted: &[u8]) {
    let found = Collected::of(Kind::Pdf, document);
    assert!(
        found.contents().contains(&wanted) && found.faults.is_empty(),
        "{}: {found:?}",
        document.escape_ascii()
    );
}

/// Documents that each have [`TEXT`] in a stream.
fn streams() -> Vec<Vec<u8>> {
    let deflated = zlib(TEXT);
    let differences =
        Vec::from_iter(TEXT.iter().zip([&[0], TEXT].concat()).map(|(byte, left)| byte.wrapping_sub(left)));
    let lzw = weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8).encode(TEXT).unwrap();
    let sub_row = zlib(&[&[1], &differences[..]].concat());
    let documents: &[&[&[u8]]] = &[
        &[&stream(1, "/Filter/LZWDecode", &lzw)],
        &[&stream(1, "/Filter/A85", b"@3B5lEc#W(F)rIFFE1r$D#~>")],
        &[&stream(1, "/Filter/RL", b"\x07a harmle\xffs\x06 stream\x80")],
        &[&stream(1, "/Filter[/AHx/Fl#61teDecode]", hex::encode(&deflated).as_bytes())],
        &[&stream(1, "/Filter/Fl", &[b"\r\n", &deflated[..]].concat())],
        &[&stream(1, "/Filter/Fl", &deflated[..deflated.len() - 4])],
        &[&stream(1, " 7 junk/Filter/Fl", &deflated)],
        &[&stream(1, "/Filter/Fl/Filter/RL", &deflated)],
        &[&stream(1, "/F/Fl", &deflated)],
        &[&stream(1, "/F(external)", TEXT)],
        &[
            &stream(1, "/Filter 2 0 R", &deflated),
            b"2 0 obj [3 0 R] endobj 3 0 obj 4 0 R endobj 4 0 obj /Fl endobj",
        ],
        &[&stream(1, "/Filter 2 0 R", &deflated), b"2 0 obj /Fl endobj 2 0 obj /RL endobj"],
        &[&stream(1, "/Filter 2 0 R", &deflated), &packed(&[(2, "/FlateDecode")])],
        &[
            &stream(1, "/Filter/Fl/DecodeParms<</Predictor 2/Columns 2 0 R>>", &zlib(&differences)),
            b"2 0 obj 17",
        ],
        &[
            &stream(1, "/Filter[/Fl]/DP[2 0 R]/Width 1/Height 1", &sub_row),
            b"2 0 obj<</Predictor 15/Columns 17>>",
        ],
        &[&stream(1, "/Filter/Fl/DecodeParms<</Predictor 12/Columns 3>>", &deflated)],
        &[b"1 0 obj <</Length 3>> stream\r\n", TEXT, b"\r\nendstream"],
        &[b"1 %c\n0 %d\nobj <</Length 9 0 R>> stream \n", TEXT, b"\nendobj"],
    ];
    documents.iter().map(|parts| pdf(parts)).collect()
}

#[test]
fn streams_are_decoded() {
    streams().iter().for_each(|document| assert_gives(document, TEXT));
}

#[test]
fn every_predictor_is_undone() {
    let cases: [(&str, &[u8], &[u8]); 5] = [
        ("/Predictor 2/Colors 2/Columns 2", &[1, 2, 1, 1, 9, 9, 1, 2], &[1, 2, 2, 3, 9, 9, 10, 11]),
        ("/Predictor 2/BitsPerComponent 16/Columns 2", &[0, 255, 0, 2], &[0, 255, 1, 1]),
        ("/Predictor 2/BitsPerComponent 4/Columns 3", &[0x9a, 0x1f], &[0x93, 0x4f]),
        ("/Predictor 2/BitsPerComponent 1/Columns 8", &[0b1001_0000], &[0b1110_0000]),
        (
            "/Predictor 10/Columns 2",
            &[0, 4, 8, 2, 1, 1, 3, 1, 1, 4, 1, 1, 1, 7],
            &[4, 8, 5, 9, 3, 7, 4, 8, 7],
        ),
    ];
    for (parameters, stored, plain) in cases {
        assert_gives(&pdf(&[&stream(1, &format!("/Filter/Fl/DP<<{parameters}>>"), &zlib(stored))]), plain);
    }
}

#[test]
fn scripts_are_found_in_every_form() {
    let wide_hex = format!("<</JS <{}>>>", hex::encode(wide(SCRIPT)));
    let documents: &[&[&[u8]]] = &[
        &[b"1 0 obj <</A[<</J#53 (\\141 harm\\\r\nless script)>>]>>"],
        &[b"1 0 obj ", wide_hex.as_bytes()],
        &[b"1 0 obj <</JS 2 0 R>> endobj 2 0 obj 3 0 R endobj 3 0 obj (a harmless script)"],
        &[&stream(2, "/Filter/Fl", &zlib(&wide(SCRIPT))), b"1 0 obj <</JS 2 0R>>"],
        &[&packed(&[(1, "null"), (2, &wide_hex)])],
        &[b"1 0 obj <</JS 2 0 R>> endobj ", &packed(&[(2, "(a harmless script)")])],
    ];
    documents.iter().for_each(|parts| assert_gives(&pdf(parts), SCRIPT));
}

#[test]
fn only_strings_that_need_decoding_are_handed_over() {
    let long = "x".repeat(70);
    let document = format!("1 0 obj [(plain) <6869> (a\\(b) (\\170{long})]");
    let found = Collected::of(Kind::Pdf, &pdf(&[document.as_bytes()]));
    assert_eq!(found.contents(), [format!("x{long}").as_bytes(), b"hi\na(b\n"]);
}

#[test]
fn an_object_inside_a_stream_counts_if_the_table_lists_it() {
    let outer = pdf(&[&stream(1, "", &stream(2, "/Filter/Fl", &zlib(TEXT)))]);
    assert_eq!(Collected::of(Kind::Pdf, &outer).names(), ["<object 1>"]);
    let inner = memchr::memmem::find(&outer, b"2 0 obj").unwrap();
    let table = format!("xref\n2 1\n{inner:010} 00000 n \ntrailer<<>>\nstartxref\n{}", outer.len());
    assert_gives(&[&outer, table.as_bytes()].concat(), TEXT);
    let rows = stream(3, "/Type/XRef/W[1 1 0]", &[1, inner as u8]);
    assert_gives(
        &[&b"prefix\n"[..], &outer, &rows, format!("startxref {}", outer.len()).as_bytes()].concat(),
        TEXT,
    );
}

#[test]
fn what_is_not_decoded_is_a_fault() {
    let deep = format!("1 0 obj {}", "[".repeat(MAX_NESTING + 1));
    let cases: [(&[u8], &str); 13] = [
        (&stream(1, "/Filter/OtherDecode", b"x"), "PDF filter OtherDecode"),
        (&stream(1, "/Filter/FlateDe", b"x"), "not the name of a filter"),
        (&stream(1, "/Filter 8 0 R", b"x"), "object 8"),
        (&[&stream(1, "/Filter 8 0 R", b"x")[..], b"8 0 obj 8 0 R"].concat(), "circle"),
        (&stream(1, "/Filter/Fl", b"x\x9c\xff\xff"), "corrupt"),
        (&stream(1, "/Filter/Fl/DP<</Predictor 5>>", &zlib(TEXT)), "predictor 5"),
        (&stream(1, "/Filter[/JBIG2Decode/Fl]/Width 1/Height 1", b"x"), "outside an image"),
        (&stream(1, &format!("/Filter[{}]", "/AHx".repeat(MAX_FILTERS + 1)), b"x"), "filters"),
        (b"1 0 obj <</Length 99>> stream\nshort", "truncated"),
        (b"1 0 obj <</JS 5 0 R>>", "object 5"),
        (deep.as_bytes(), "inside one another"),
        (&b"1 0 obj <<>> stream\nx endobj".repeat(20_000), "overlap"),
        (&b"1 0 obj (".repeat(20_000), "overlap"),
    ];
    for (body, reason) in cases {
        let faults = Collected::of(Kind::Pdf, &pdf(&[body])).faults;
        assert!(faults.iter().any(|fault| fault.to_string().contains(reason)), "{reason}: {faults:?}");
    }
}

#[test]
fn every_revision_opens_with_the_empty_password() {
    for name in ["r2", "r3", "r4-rc4", "r4-aes", "r5", "r6-packed", "r6-empty-owner"] {
        assert_gives(&encrypted(name), TEXT);
        assert_gives(&encrypted(name), SCRIPT);
    }
}

#[test]
fn a_locked_document_opens_with_either_password() {
    for name in ["r3-locked", "r6-locked"] {
        for (password, opens) in [("user", true), ("owner", true), ("wrong", false)] {
            let found = Collected::by(|found| {
                found.passwords = [password.into()].into();
                super::unpack(&&encrypted(name)[..], found)
            });
            assert_eq!(found.contents().contains(&TEXT), opens, "{name} {password}");
            assert_eq!(found.faults, Vec::from_iter((!opens).then_some(Fault::Encrypted)));
        }
    }
}

#[test]
fn crypt_filters_may_be_references_and_a_stream_may_name_its_own() {
    let document = encrypted("r4-aes");
    let indirect = replaced(&document, "/CFM /AESV2", "/CFM 70 0 R");
    assert_gives(&[&indirect[..], b"70 0 obj /AESV2 endobj"].concat(), TEXT);
    let found = Collected::of(Kind::Pdf, &[document, stream(71, "/Filter/Crypt", b"left plain")].concat());
    assert!(found.contents().contains(&&b"left plain"[..]));
}

#[test]
fn only_the_trailers_encrypt_counts() {
    let locked = encrypted("r6-locked");
    let indirect = [
        b"3 0 obj <</Length 4 0 R>> stream\n",
        &locked[..],
        format!("endstream 4 0 obj {} ", locked.len()).as_bytes(),
    ]
    .concat();
    for attachment in [stream(3, "", &locked), indirect] {
        let text = stream(1, "/Filter/Fl", &zlib(TEXT));
        let document =
            pdf(&[&attachment, &text, b"2 0 obj <</Encrypt <</R 3>>>> endobj trailer <</Root 2 0 R>>"]);
        assert_gives(&document, TEXT);
        assert_gives(&document, &locked);
    }
}

#[test]
fn damage_never_panics() {
    for sample in streams().into_iter().chain(["r3", "r4-aes", "r5"].map(encrypted)) {
        mutations(&sample, 100, |bytes| drop(Collected::of(Kind::Pdf, bytes)));
    }
}
