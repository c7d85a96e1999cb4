use std::io::Read;

use super::super::samples::{deflate, open, program, put, sample, with_overlay};
use super::*;
use crate::formats::container::testing::{Collected, mutations};
use crate::object::Kind;

const FORMS: [&str; 6] = ["zlib", "bzip2", "lzma", "solid-zlib", "solid-bzip2", "solid-lzma"];

fn payload(form: &str) -> Vec<u8> {
    sample(&format!("nsis.{form}"))
}

#[test]
fn every_method_gives_the_files_and_their_names() {
    let runs: Vec<u8> = (0..700).flat_map(|number| vec![(number % 251) as u8; number % 300]).collect();
    for form in FORMS {
        let found = open(&with_overlay(&payload(form)));
        assert_eq!(found.faults, [], "{form}");
        assert!(found.contents()[1..] == [&b"SIEVE-MARK in the data\n".repeat(40), &runs], "{form}");
        // The two ANSI installers have the name in Windows-1252.
        let name: &[u8] =
            if ["zlib", "solid-bzip2"].contains(&form) { b"caf\xe9.txt" } else { b"caf\xc3\xa9.txt" };
        let names: Vec<_> = found.members.iter().map(|(member, _)| &member.name[..]).collect();
        assert_eq!(names, [b"<NSIS script>", name, b"$PLUGINSDIR\\runs.bin"], "{form}");
    }
}

#[test]
fn a_payload_opens_alone_and_inside_a_stubs_section() {
    let payload = payload("stored");
    for found in [Collected::of(Kind::Nsis, &payload), open(&program(b".ndata", &payload))] {
        assert!(
            found.content_of("caf\u{e9}.txt").unwrap().starts_with(b"SIEVE-MARK") && found.faults.is_empty()
        );
    }
}

#[test]
fn a_stored_block_without_its_complement_is_read() {
    // A stored block, and then a fixed one that copies three bytes from five back.
    let stream = b"\0\x05\0hello\x03\x12\0\0";
    let mut text = Vec::new();
    deflate::decoder(&&stream[..], 0..stream.len() as u64).read_to_end(&mut text).unwrap();
    assert_eq!(text, b"hellohel");
    let long = b"a long line, and another one. ".repeat(9000);
    let stream = [&b"\0\x02\0->"[..], &deflate(&long)].concat();
    text.clear();
    deflate::decoder(&&stream[..], 0..stream.len() as u64).read_to_end(&mut text).unwrap();
    assert!(text == [b"->", &long[..]].concat());
}

#[test]
fn a_cut_installer_is_damaged() {
    for form in FORMS {
        let whole = with_overlay(&payload(form));
        for length in (0x400 + 28..whole.len()).step_by(197) {
            assert_ne!(open(&whole[..length]).faults, [], "{form} of {length} bytes");
        }
    }
}

#[test]
fn an_absurd_dictionary_is_refused() {
    for (form, at) in [("solid-lzma", 32), ("lzma", 36)] {
        let mut payload = payload(form);
        payload[at] = 0x70;
        assert_eq!(Collected::of(Kind::Nsis, &payload).faults, [Fault::Memory], "{form}");
    }
}

#[test]
fn a_file_that_the_row_of_blocks_hides_is_reported() {
    let mut payload = payload("stored");
    let instructions = 32 + le(&payload, 32 + 20, 4) as usize;
    let file = (instructions..).step_by(28).find(|&at| le(&payload, at as u64, 4) == 20).unwrap();
    put(&mut payload, file + 12, 100);
    let found = Collected::of(Kind::Nsis, &payload);
    assert_eq!(found.names()[1], "<unnamed>");
    assert_eq!(found.faults, [Fault::damaged("its script names a file that is not a block")]);
}

#[test]
fn mutated_installers_do_not_panic() {
    for form in FORMS.into_iter().chain(["stored"]) {
        mutations(&payload(form), 100, |bytes| drop(Collected::of(Kind::Nsis, bytes)));
    }
}
