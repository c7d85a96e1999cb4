//! Archives, mail and documents. The signature is a hash, so a member must come out exactly.

pub mod build;
mod documents;
mod limits;
mod search;

use build::*;
use sha2::{Digest, Sha256};
use sigsieve::{Scanner, Verdict};

use crate::support::{pe, scan_every_way, scanner_of};

const SECRET: &[u8] = b"A harmless file = harmless, harmless, harmless.";

fn scanner() -> Scanner {
    scanner_of("list.txt", hex::encode(Sha256::digest(SECRET)))
}

fn cpio(content: &[u8]) -> Vec<u8> {
    let entry = |name: &str, content: &[u8]| {
        let header = format!("070707{:053o}{:06o}{:011o}{name}\0", 0, name.len() + 1, content.len());
        [header.as_bytes(), content].concat()
    };
    [entry("s", content), entry("TRAILER!!!", b"")].concat()
}

fn uuencoded(content: &[u8]) -> String {
    let line = |bytes: &[u8]| {
        let alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
        let digits =
            base64(bytes).chars().map(|digit| alphabet.find(digit).unwrap_or(0) as u8).collect::<Vec<_>>();
        [bytes.len() as u8]
            .iter()
            .chain(&digits)
            .map(|digit| char::from(digit + 32))
            .chain(['\n'])
            .collect::<String>()
    };
    format!("begin 644 s\n{}`\nend\n", content.chunks(45).map(line).collect::<String>())
}

/// VBA's compression, with every byte a literal.
fn vba(content: &[u8]) -> Vec<u8> {
    let chunk: Vec<u8> = content.chunks(8).flat_map(|bytes| [&[0], bytes].concat()).collect();
    [fields(&[(1, 1), (0xb000 + chunk.len() - 1, 2)]), chunk].concat()
}

fn document_with_macro(source: &[u8]) -> Vec<u8> {
    let records = fields(&[
        (0xf, 2),
        (2, 4),
        (1, 2),
        (0x1a, 2),
        (1, 4),
        (b'M'.into(), 1),
        (0x31, 2),
        (4, 4),
        (3, 4),
        (0x10, 6),
    ]);
    ole(&[("_VBA_PROJECT", b"x"), ("dir", &vba(&records)), ("M", &[b"...", &vba(source)[..]].concat())])
}

/// Containers of the secret, each with the way down to it.
fn samples() -> Vec<(Vec<u8>, Vec<&'static str>)> {
    let (first, second) = SECRET.split_at(9);
    let members: Members<'_> = &[("other", &[7; 70_000]), ("s", SECRET)];
    let attached = |content| {
        mail("Content-Transfer-Encoding: base64\r\nContent-Type: a/b; name*=utf-8''%73", &base64(content))
    };
    let object =
        [fields(&[(0x501, 4), (2, 4), (8, 4)]), b"Package\0".into(), vec![0; 8], package("s", SECRET)]
            .concat();
    let (early, late) = object.split_at(21);
    let attribute = |id, data: &[u8]| [&fields(&[(2, 1), (id, 4), (data.len(), 4)]), data, &[0, 0]].concat();
    vec![
        ([gzip(first), gzip(second)].concat(), vec!["<gzip>"]),
        ([bzip2(first), bzip2(second)].concat(), vec!["<bzip2>"]),
        ([xz(first), vec![0; 4], xz(second)].concat(), vec!["<xz>"]),
        ([zstd(first), zstd(second)].concat(), vec!["<zstd>"]),
        ([gzip(b"x"), SECRET.into()].concat(), vec!["<trailing data>"]),
        (tar(members), vec!["s"]),
        ([tar(&[("a", b"x")]), tar(members)].concat(), vec!["s"]),
        (cpio(SECRET), vec!["s"]),
        ([format!("!<arch>\n{:48}{:<10}`\n", "s/", SECRET.len()).as_bytes(), SECRET].concat(), vec!["s"]),
        (zip(members), vec!["s"]),
        ([pe(b"stub"), zip(members)].concat(), vec!["s"]),
        ([b"#!/bin/sh\nexit\n".into(), zip(members), vec![1; 200_000]].concat(), vec!["s"]),
        (cab(members), vec!["s"]),
        ([pe(b"stub"), cab(members)].concat(), vec!["s"]),
        (attached(SECRET), vec!["s"]),
        (attached(&zip(&[("t.tgz", &gzip(&tar(members)))])), vec!["s", "t.tgz", "<gzip>", "s"]),
        ([&b"From a\nTo: b\n\nhello\n\nFrom c\n"[..], &attached(SECRET)].concat(), vec!["s"]),
        (
            mail(
                "Content-Transfer-Encoding: Quoted-Printable",
                "A harm=\r\nless file =3D harmless, harmless, harmless=2e",
            ),
            vec!["<part 2>"],
        ),
        (mail("Content-Type: text/plain", &format!("see:\n{}", uuencoded(SECRET))), vec!["<part 2>", "s"]),
        (
            format!(
                "To: a\nContent-Type: message/rfc822\n\n{}",
                String::from_utf8(attached(SECRET)).unwrap()
            )
            .into(),
            vec!["<part 1>", "s"],
        ),
        (uuencoded(SECRET).into(), vec!["s"]),
        (
            [b"\x78\x9f\x3e\x22\0\0".into(), attribute(0x1_8010, b"s\0"), attribute(0x6_800f, SECRET)]
                .concat(),
            vec!["s"],
        ),
        (format!("<html><a href='DATA:a/b;base64,{}'>", base64(SECRET)).into(), vec!["<data URI 1>"]),
        (
            ole(&[("other", &[7; 70_000]), ("\u{1}Ole10Native", &package("s", SECRET))]),
            vec!["\u{1}Ole10Native", "s"],
        ),
        (document_with_macro(SECRET), vec!["M.vba"]),
        (
            format!(
                "{{\\rtf1{{\\*\\objdata {}{{\\*\\junk ff}}\\par\n{}}}}}",
                hex::encode(early),
                hex::encode(late)
            )
            .into(),
            vec!["<object 1>", "s"],
        ),
        (pdf("/Filter /FlateDecode", &zlib(SECRET)), vec!["<object 7>"]),
        (pdf("/Filter [/AHx /Fl#61teDecode]", hex::encode(zlib(SECRET)).as_bytes()), vec!["<object 7>"]),
        (
            format!("%PDF-1.4\n3 0 obj <</A <</JS <{}> >> >> endobj", hex::encode(SECRET)).into(),
            vec!["<script in object 3>"],
        ),
    ]
}

#[test]
fn every_format_gives_its_member_and_the_way_down() {
    let scanner = scanner();
    for (index, (container, way)) in samples().into_iter().enumerate() {
        let report = scan_every_way(&scanner, &container);
        let ways: Vec<_> = report.detections.iter().map(|found| found.member_names()).collect();
        assert!(ways == [&way[..]] && report.reasons.is_empty(), "sample {index}: {report:?}");
    }
}

#[test]
fn damage_is_never_a_panic_or_an_error() {
    let (scanner, mut random) = (scanner(), fastrand::Rng::with_seed(8));
    for (container, way) in samples() {
        for _ in 0..40 {
            let mut damaged = container.clone();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..damaged.len().min(2000));
                damaged[at] = random.u8(..);
            }
            let report = scanner.scan_bytes(&damaged);
            let panicked = report.reasons.iter().any(|reason| reason.to_string().contains("internal error"));
            assert!(report.verdict != Verdict::Error && !panicked, "{way:?}: {report:?}");
        }
    }
}

#[test]
fn a_truncated_container_is_incomplete() {
    let mut noise = vec![0; 50_000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let members: Members<'_> = &[("a", &noise)];
    let wholes = [
        gzip(&noise),
        bzip2(&noise),
        xz(&noise),
        zstd(&noise),
        tar(members),
        zip(members),
        cab(members),
        cpio(&noise),
        ole(members),
        pdf("", &noise),
        mail("Content-Transfer-Encoding: base64", &base64(&noise)),
    ];
    for (index, whole) in wholes.iter().enumerate() {
        assert_eq!(scan_every_way(&scanner(), whole).verdict, Verdict::Clean, "{index}");
        assert_eq!(
            scan_every_way(&scanner(), &whole[..whole.len() / 2]).verdict,
            Verdict::Incomplete,
            "{index}"
        );
    }
}

#[test]
fn what_cannot_be_opened_is_incomplete_and_the_rest_is_scanned() {
    let (mut local, mut record) = zip_member("locked", b"x", 0);
    (local[6], record[8]) = (1, 1);
    let disc = [&[0; 0x8000][..], b"\x01CD001\x01\0"].concat();
    let locked_pdf = b"%PDF-1.4\ntrailer <</Encrypt <</Filter /Standard /R 3 /P 0 /O () /U ()>> >>";
    let cases: [(&[u8], &str); 5] = [
        (&zip_of(&local, &[record]), "locked: encrypted"),
        (b"Rar!\x1a\x07\x01\0", "RAR"),
        (&disc, "ISO"),
        (locked_pdf, "encrypted"),
        (&ole(&[("EncryptedPackage", b"x")]), "encrypted"),
    ];
    for (container, reason) in cases {
        let alone = scan_every_way(&scanner(), container);
        assert!(
            alone.verdict == Verdict::Incomplete && alone.reasons[0].to_string().contains(reason),
            "{alone:?}"
        );
        assert_eq!(
            scan_every_way(&scanner(), &tar(&[("a", container), ("s", SECRET)])).verdict,
            Verdict::Infected
        );
    }
}

#[test]
fn a_zip_is_read_by_both_of_its_headers() {
    let (local, record) = zip_member("s", SECRET, 0);
    let changed = |bytes: &[u8], at: usize| [&bytes[..at], &[0], &bytes[at + 1..]].concat();
    let (decoy, decoy_record) = zip_member("decoy", b"x", local.len());
    let cases = [
        zip_of(&changed(&local, 8), std::slice::from_ref(&record)),
        zip_of(&local, &[changed(&record, 10)]),
        zip_of(&local, &[changed(&changed(&record, 20), 24)]),
        zip_of(&[&local[..], &decoy].concat(), &[decoy_record]),
        local.clone(),
    ];
    for (index, archive) in cases.iter().enumerate() {
        assert_eq!(scan_every_way(&scanner(), archive).verdict, Verdict::Infected, "{index}");
    }
}

#[test]
fn prose_that_looks_like_mail_is_clean() {
    let paragraphs =
        ["Date: today\n\n", "From here on\n\n", "To: whom\nContent-Type: multipart/mixed; boundary=x\n"];
    for paragraph in paragraphs {
        assert_eq!(
            scan_every_way(&scanner(), paragraph.repeat(200).as_bytes()).verdict,
            Verdict::Clean,
            "{paragraph}"
        );
    }
}

#[test]
fn macro_source_is_what_clamavs_ole2_signatures_see() {
    let scanner = scanner_of("t.ndb", format!("T:2:*:{}", hex::encode(SECRET)));
    assert_eq!(
        scan_every_way(&scanner, &document_with_macro(SECRET)).detections[0].member_names(),
        ["M.vba"]
    );
}
