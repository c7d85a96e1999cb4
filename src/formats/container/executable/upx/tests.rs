use memchr::memmem::{find, find_iter, rfind};

use super::super::may_hold_content;
use super::super::samples::{open, put, sample};
use super::filter::Filter;
use super::method::Method;
use super::{MAGIC, MEMBER_NAME, Stop};
use crate::formats::container::Fault;
use crate::formats::container::testing::mutations;
use crate::formats::content::layout;
use crate::object::Kind;

const PE: [&str; 7] =
    ["pe32.2b-26", "pe32.2d-49", "pe32.2e-11", "pe32.2b-15", "pe32.2b-46", "pe32.lzma-24", "dll64.2e"];
const ELF: [&str; 6] = ["amd64.2b", "amd64.lzma", "armeb.2e", "arm64.2e", "powerpc.2e", "library.2b"];

fn original(name: &str) -> Vec<u8> {
    sample(name.split_once('.').unwrap().0)
}

fn assert_restored(packed: &[u8], name: &str) {
    let (found, original) = (open(packed), original(name));
    let content = found.content_of(MEMBER_NAME).unwrap();
    let difference = content.iter().zip(&original).position(|(one, other)| one != other);
    assert_eq!((difference, content.len(), &found.faults[..]), (None, original.len(), &[][..]), "{name}");
}

#[test]
fn the_original_comes_back_byte_for_byte() {
    for name in PE.into_iter().chain(ELF) {
        assert_restored(&sample(name), name);
        let found = open(&original(name));
        assert!(found.members.is_empty() && found.faults.is_empty(), "{name}");
    }
}

#[test]
fn a_pe_needs_neither_its_section_names_nor_its_header() {
    for name in PE {
        let mut packed = sample(name);
        let header = find(&packed, MAGIC).unwrap();
        packed[header..header + 32].fill(0);
        for at in find_iter(&packed.clone()[..header], b"UPX") {
            packed[at..at + 4].copy_from_slice(b"code");
        }
        assert_restored(&packed, name);
    }
}

#[test]
fn a_pe_whose_entry_point_was_moved_is_opened_by_its_header() {
    for name in PE {
        let mut packed = sample(name);
        put(&mut packed, 0x80 + 40, 0x1000);
        let header = find(&packed, MAGIC).unwrap();
        packed[header] = b'X';
        assert_restored(&packed, name);
    }
}

#[test]
fn an_elf_needs_neither_its_magic_nor_its_sizes_nor_its_trailer() {
    for name in ELF {
        let mut packed = sample(name);
        let first = find(&packed, MAGIC).unwrap();
        packed[first..first + 20].fill(0);
        let last = rfind(&packed, MAGIC).unwrap();
        packed[last..].fill(0);
        packed.extend(b"appended");
        assert_restored(&packed, name);
    }
}

#[test]
fn an_ordinary_library_is_not_kept_even_if_segments_follow_its_sections() {
    let mut library = sample("library");
    assert!(!may_hold_content(Kind::Elf, &library));
    // The offset of the second segment.
    put(&mut library, 64 + 56 + 8, 1 << 20);
    assert!(!may_hold_content(Kind::Elf, &library));
}

/// Bits and bytes as NRV2B interleaves them, for `bytes` as literals and then a run of the last one.
fn nrv2b(bytes: &[u8], run: Option<u32>) -> Vec<u8> {
    let gamma = |number: u32| (0..number.ilog2()).rev().flat_map(move |at| [number >> at & 1 == 1, at == 0]);
    let mut steps: Vec<(Vec<bool>, Option<u8>)> =
        bytes.iter().map(|&byte| (vec![true], Some(byte))).collect();
    if let Some(length) = run {
        steps.push((
            [false].into_iter().chain(gamma(2)).chain([false, false]).chain(gamma(length - 3)).collect(),
            None,
        ));
    }
    steps.push(([false].into_iter().chain(gamma(0x100_0002)).collect(), Some(0xff)));
    let (mut packed, mut word, mut left) = (Vec::new(), 0, 0);
    for (bits, byte) in steps {
        for bit in bits {
            if left == 0 {
                (word, left) = (packed.len(), 32);
                packed.extend([0; 4]);
            }
            left -= 1;
            packed[word + left / 8] |= u8::from(bit) << (left % 8);
        }
        packed.extend(byte);
    }
    packed
}

/// A packed program with other data, and with `room` for its image.
fn repacked(data: &[u8], room: usize) -> Vec<u8> {
    let mut packed = sample("pe32.2b-26");
    let start = find(&packed, MAGIC).unwrap() + 32;
    packed[start..start + data.len()].copy_from_slice(data);
    let section = find(&packed, b"UPX1").unwrap();
    put(&mut packed, section + 8, room);
    packed
}

#[test]
fn an_image_without_its_headers_becomes_one_section_with_the_entry_point() {
    let found = open(&repacked(&nrv2b(b"only this", Some(0x4000)), 0x1000));
    let file = found.content_of(MEMBER_NAME).unwrap();
    let layout = layout(Kind::Pe, &file).unwrap().unwrap();
    let section = layout.sections[0].offset;
    assert!(file[section as usize..].starts_with(b"only thisssss"));
    assert_eq!(
        (layout.sections.len(), layout.entry_point, &found.faults[..]),
        (1, Some(section + 0x1010), &[][..])
    );
}

#[test]
fn forged_headers_hide_nothing() {
    let mut image = [&b"SIEVE-MARK"[..], &sample("pe32")[0x80..0x1a0], &10u32.to_le_bytes()].concat();
    image[16] = 1;
    put(&mut image, 10 + 0xf8 + 12, 0x9000);
    let found = open(&repacked(&nrv2b(&image, None), 0x1000));
    assert!(found.content_of("<unlisted data>").unwrap().starts_with(b"SIEVE-MARK"));
}

#[test]
fn an_image_or_a_block_past_the_memory_limit_is_refused() {
    let mut bomb = repacked(&nrv2b(b"\0", Some(1 << 29)), 1 << 30);
    // Without a filter to undo, an unoptimised test is quick too.
    for at in [find(&bomb, MAGIC).unwrap() + 6, find(&bomb, b"\x2c\xe8\x3c\x01").unwrap()] {
        bomb[at] = 0;
    }
    assert_eq!(open(&bomb).faults, [Fault::Memory]);
    let mut packed = sample("amd64.2b");
    let first = find(&packed, MAGIC).unwrap() + 20;
    let data = nrv2b(b"\x7fELF", Some(1 << 29));
    put(&mut packed, first, 4 + (1 << 29));
    packed[first + 12..][..data.len()].copy_from_slice(&data);
    assert_eq!(open(&packed).faults, [Fault::Memory]);
}

#[test]
fn decoding_stops_at_its_limit_and_at_the_end_of_its_input() {
    let (method, packed, mut output) = (Method::USUAL[0], nrv2b(b"ab", Some(100)), Vec::new());
    assert!(method.decodes_to(&packed, 102, &mut output) && !method.decodes_to(&packed, 103, &mut output));
    for limit in [1, 50] {
        assert_eq!((method.decode(&packed, limit, &mut output), output.len()), (Err(Stop::Full), limit));
    }
    assert_eq!(method.decode(&packed[..packed.len() - 1], 200, &mut output), Err(Stop::Corrupt));
}

#[test]
fn an_unknown_filter_is_named() {
    let fault = Filter { id: 0x81, mark: 0 }.undo(&mut [], 0);
    assert_eq!(fault, Err(Fault::Unsupported("UPX filter 0x81".into())));
}

#[test]
fn damage_is_reported() {
    for name in PE.into_iter().chain(ELF) {
        let mut packed = sample(name);
        let start = find(&packed, MAGIC).unwrap() + 32;
        assert_ne!(open(&packed[..start + 600]).faults, [], "{name} cut short");
        packed[start..start + 300].fill(0x55);
        assert_ne!(open(&packed).faults, [], "{name} overwritten");
    }
}

#[test]
fn mutated_programs_do_not_panic() {
    for name in PE.into_iter().chain(ELF) {
        mutations(&sample(name), 100, |bytes| drop(open(bytes)));
    }
}
