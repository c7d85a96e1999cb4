use crate::formats::container::Fault;
use crate::formats::container::testing::{Collected, mutations};
use crate::object::Kind;

/// Each has `abc` in some reading.
const SAMPLES: &[&str] = &[
    r"{\*\objdata 61 6{\*\unknown ff}2\par-1 63 6}",
    r"{\*\objdata 61{\*\unknown 62}63}",
    r"{\*\objdata 61{\info ff}{\b 62}{\*\comment ff}63}",
    r"{\*\objdata 61{\info 62}63}",
    r"{\*\objdata 61f\'41 6263}",
    r"{\*\objdata 616\'41 263}",
    r"{\*\objdata 61\bin00001 b\bin-1 63}",
    r"{\*\objdata 6\bin2 \x16&3}",
    r"{\*\objdata ff{\*\unknown {\objdata 616263}}ff}",
    r"{\pict{\*\picprop{\sp{\sn a}{\sv 1}}}\picw12 {\*\blipuid ffff}616263}",
    r"{\*\themedata 616263}",
    r"\fromhtml1{\fonttbl x;}{\*\htmltag a}\htmlrtf {x}\htmlrtf0 \'62{\*\mhtmltag x}c",
];

fn document(body: &str) -> Vec<u8> {
    format!(r"{{\rtf1{}}}", body.replace(r"\x16", "\x16")).into()
}

#[test]
fn data_comes_out_in_every_reading() {
    for sample in SAMPLES {
        let found = Collected::of(Kind::Rtf, &document(sample));
        assert!(found.contents().contains(&&b"abc"[..]) && found.faults.is_empty(), "{sample}: {found:?}");
        mutations(&document(sample), 200, |bytes| drop(Collected::of(Kind::Rtf, bytes)));
    }
}

#[test]
fn only_a_long_property_is_data() {
    let found =
        Collected::of(Kind::Rtf, &document(&format!(r"{{\sv 12}}{{\sv added}}{{\sv {}}}", "61".repeat(16))));
    assert_eq!(found.contents(), [&[b'a'; 16]]);
}

#[test]
fn cut_or_deeply_nested_objects_are_faults() {
    assert_eq!(Collected::of(Kind::Rtf, br"{\rtf1{\objdata 61").faults, [Fault::truncated()]);
    for (depth, faults) in [(super::MAX_NESTING + 1, 0), (super::MAX_NESTING + 2, 1)] {
        let nested = r"{\objdata 61".repeat(depth) + &"}".repeat(depth);
        assert_eq!(Collected::of(Kind::Rtf, &document(&nested)).faults.len(), faults);
    }
}

#[test]
fn a_compressed_body_is_expanded() {
    // The first example of MS-OXRTFCP.
    let stored = hex::decode(
        "2d0000002b0000004c5a4675f1c5c7a703000a007263706731323542320af32068656c090020627705b06c647d0a800fa0",
    )
    .unwrap();
    let found = Collected::of(Kind::CompressedRtf, &stored);
    assert_eq!(
        (found.contents(), found.faults.len()),
        (vec![&b"{\\rtf1\\ansi\\ansicpg1252\\pard hello world}\r\n"[..]], 0)
    );
    assert_eq!(Collected::of(Kind::CompressedRtf, &stored[..30]).faults, [Fault::truncated()]);
    assert_eq!(Collected::of(Kind::CompressedRtf, &[7; 20]).faults.len(), 1);
}
