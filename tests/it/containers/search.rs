//! Wrapped content at any offset of any file.

use std::path::Path;

use sha2::{Digest, Sha256};
use sigsieve::{Cause, Limit, Report, Scanner, Verdict};

use super::build::*;
use super::{SECRET, scanner};
use crate::support::{MARK, MARK_TOML, Sandbox, names, pe, scan_every_way, scanner_of};

const PICTURE: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR";

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut bytes);
    bytes
}

fn ways(report: &Report) -> Vec<Vec<String>> {
    report.detections.iter().map(|found| found.member_names()).collect()
}

fn wrappers() -> Vec<Vec<u8>> {
    let members: Members<'_> = &[("first", b"harmless"), ("s", SECRET)];
    let part =
        format!("\nContent-Type: a/b\nContent-Transfer-Encoding: base64\n\n{}\n--b--\n", base64(SECRET));
    vec![
        gzip(SECRET),
        bzip2(SECRET),
        xz(SECRET),
        zstd(SECRET),
        tar(members),
        gzip(&tar(members)),
        zip(members),
        cab(members),
        ole(members),
        [b"\n--b", part.as_bytes()].concat(),
        format!(" {}\n", base64(&zip(members))).into(),
        format!("eval(base64_decode('{}'))", base64(SECRET)).into(),
    ]
}

#[test]
fn each_wrapper_is_found_once_in_each_host() {
    let (scanner, harmless): (_, Members<'_>) = (scanner(), &[("other", b"harmless")]);
    let starts = [
        b"#!/bin/sh\nexit\n".to_vec(),
        PICTURE.into(),
        pe(b"stub"),
        noise(140_000),
        b"<html><body></body></html>".into(),
        pdf("", b"harmless"),
        gzip(b"harmless"),
        tar(harmless),
        zip(harmless),
        cab(harmless),
        ole(harmless),
    ];
    for (host, start) in starts.iter().enumerate() {
        for (index, wrapper) in wrappers().iter().enumerate() {
            let report = scan_every_way(&scanner, &[start, &b"\n"[..], wrapper, b"\n\x01 the end"].concat());
            assert!(
                report.detections.len() == 1 && report.reasons.is_empty(),
                "{index} in {host}: {report:?}"
            );
        }
    }
}

#[test]
fn neighbours_are_all_found() {
    let (scanner, mut host) = (scanner(), PICTURE.to_vec());
    let cut_short = gzip(&b"harmless words, and more of them".repeat(9))[..30].to_vec();
    for wrapper in
        [gzip(SECRET), gzip(SECRET), cut_short, gzip(SECRET), xz(SECRET), tar(&[("s", SECRET)]), zstd(SECRET)]
    {
        host.extend(wrapper);
        host.push(b'.');
    }
    assert_eq!(
        ways(&scan_every_way(&scanner, &host)),
        [["<gzip>"], ["<gzip>"], ["<gzip>"], ["<xz>"], ["s"], ["<zstd>"]]
    );
}

#[test]
fn what_a_reader_has_handed_over_is_not_opened_again() {
    // Were each level opened twice, this would take a million members.
    let nested = (0..20).fold(gzip(SECRET), |inner, level| match level % 2 {
        0 => ole(&[("o", &inner)]),
        _ => [PICTURE, &tar(&[("t", &inner)])].concat(),
    });
    let mut options = scanner().options().clone();
    options.limits.max_members = 30;
    let report = scan_every_way(&scanner().with_options(options), &nested);
    assert!(report.detections.len() == 1 && report.reasons.is_empty(), "{report:?}");
}

#[test]
fn a_program_inside_a_file_has_its_own_hashes_and_entry_point() {
    let program = pe(&[&[0x90; 16], MARK].concat());
    let with_overlay = [&program[..], b"overlay"].concat();
    let by_hash = |bytes: &[u8]| scanner_of("list.txt", hex::encode(Sha256::digest(bytes)));
    let by_entry_point = scanner_of("t.ndb", format!("T:1:EP+0:{}", hex::encode(MARK)));
    let cases = [
        (by_hash(&program), pe(&[b"resource", &program[..], b"more"].concat()), 520),
        (by_hash(&program), [PICTURE, &program, &pe(b"other"), b"rest"].concat(), 16),
        (by_hash(&with_overlay), [PICTURE, &with_overlay].concat(), 16),
        (by_entry_point.clone(), [PICTURE, &with_overlay].concat(), 16),
        (by_entry_point, [PICTURE, &program[..600]].concat(), 16),
    ];
    for (scanner, host, offset) in cases {
        assert_eq!(ways(&scan_every_way(&scanner, &host)), [[format!("<executable at {offset}>")]]);
    }
    let anywhere = scanner_of("mark.toml", MARK_TOML);
    assert_eq!(names(&scan_every_way(&anywhere, &[PICTURE, &program].concat())), ["Test.Marker"]);
}

#[test]
fn a_guess_is_incomplete_only_if_it_is_locked_or_sound_and_holds_damage() {
    let archive = zip(&[("a", &noise(9000)), ("b", &b"text ".repeat(4000))]);
    let in_pages: Vec<u8> = archive.chunks(1020).flat_map(|page| [b"\0\0\0\x07", page].concat()).collect();
    let (mut local, mut record) = zip_member("locked", b"x", 0);
    (local[6], record[8]) = (1, 1);
    let cases = [
        (in_pages, Verdict::Clean),
        (archive[..5000].to_vec(), Verdict::Clean),
        (gzip(&archive)[..5000].to_vec(), Verdict::Clean),
        (b"\x28\xb5\x2f\xfd\0\xa8\x09\0\0x".to_vec(), Verdict::Clean),
        (zip_of(&local, &[record]), Verdict::Incomplete),
        (gzip(&archive[..5000]), Verdict::Incomplete),
        (zip(&[("cut", &gzip(&archive)[..5000])]), Verdict::Incomplete),
    ];
    for (index, (content, verdict)) in cases.into_iter().enumerate() {
        let report = scan_every_way(&scanner(), &[b"SQLite format 3\0", &content[..]].concat());
        assert_eq!(report.verdict, verdict, "{index}: {report:?}");
    }
}

#[test]
fn sites_past_the_list_are_found_and_too_many_are_reported() {
    let host = |count: usize| [&b"url(base64,aGFybWxlc3M=)\n".repeat(count)[..], &gzip(SECRET)].concat();
    assert_eq!(ways(&scan_every_way(&scanner(), &host(3000))), [["<gzip>"]]);
    let report = scanner().scan_bytes(&host(17_000));
    assert!(
        report.verdict == Verdict::Incomplete && report.reasons[0].to_string().contains("too many"),
        "{report:?}"
    );
}

fn without_disk(scanner: &Scanner, sandbox: &Sandbox) -> Scanner {
    let mut options = scanner.options().clone();
    options.spool_dir = Some(sandbox.path("missing"));
    scanner.with_options(options)
}

#[test]
fn a_stream_is_kept_only_around_its_base64() {
    let (sandbox, filler) = (Sandbox::new(), b"A line, of a log.\n".repeat(1 << 19));
    let line = |content: &[u8]| format!("atob('{}')\n", base64(content)).into_bytes();
    let stream = [line(&noise(20_000)), filler.clone(), line(SECRET), filler].concat();
    let report = without_disk(&scanner(), &sandbox).scan_reader(&stream[..], Path::new(""));
    assert!(report.detections.len() == 1 && report.reasons.is_empty(), "{report:?}");
}

#[test]
fn a_site_beyond_the_spool_is_reported() {
    let mut options = scanner().options().clone();
    options.limits.max_spool = 300_000;
    let scan = |last: &[u8]| {
        let stream = [PICTURE, &gzip(b"harmless"), &noise(600_000), last].concat();
        scanner().with_options(options.clone()).scan_reader(&stream[..], Path::new(""))
    };
    assert_eq!(scan(b"").verdict, Verdict::Clean);
    assert_eq!(scan(&gzip(SECRET)).reasons[0].cause, Cause::Limit(Limit::Spool));
}

#[test]
fn a_7z_behind_a_script_is_opened_and_its_last_volume_is_incomplete() {
    let archive = include_bytes!("../../data/streams/text.7z");
    let scanner =
        scanner_of("list.txt", hex::encode(Sha256::digest(include_bytes!("../../data/streams/text"))));
    let report = scan_every_way(&scanner, &[b"#!/bin/sh\n", &archive[..]].concat());
    assert!(ways(&report) == [["text"]] && report.reasons.is_empty(), "{report:?}");
    assert!(scan_every_way(&scanner, &archive[50..]).reasons[0].to_string().contains("multi-volume"));
}

#[test]
fn what_is_recognised_and_not_opened_is_incomplete() {
    let encrypted = include_bytes!("../../data/pgp/recipient.gpg");
    let inline =
        format!("See:\n-----BEGIN PGP MESSAGE-----\n\n{}\n-----END PGP MESSAGE-----\n", base64(encrypted));
    let cases: [(&[u8], &str); 6] = [
        (b"!BDN\0\0\0\0SM\x17\0", "PST"),
        (b"\xff\x06\0\0sNaPpY", "Snappy"),
        (b"LUKS\xba\xbe\0\x01", "encrypted"),
        (b"age-encryption.org/v1\n", "encrypted"),
        (encrypted, "encrypted"),
        (inline.as_bytes(), "encrypted"),
    ];
    for (content, reason) in cases {
        let report = scan_every_way(&scanner(), content);
        assert!(
            report.verdict == Verdict::Incomplete && report.reasons[0].to_string().contains(reason),
            "{report:?}"
        );
    }
}
