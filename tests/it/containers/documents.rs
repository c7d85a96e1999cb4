//! Mail and documents from end to end: how they are typed, what is found in them, and how it is reported.

use sigsieve::Verdict;

use super::build::*;
use super::{SECRET, scanner};
use crate::support::{MARK, MARK_TOML, Sandbox, scan_every_way, scanner_of};

const FIELDS: &str = "From: a@example.org\nMIME-Version: 1.0\n";

fn part(content: &[u8]) -> String {
    format!(
        "Content-Type: application/octet-stream\nContent-Transfer-Encoding: base64\n\n{}\n",
        base64(content)
    )
}

/// A multipart with the boundary `BD`, whatever its field says.
fn multipart(field: &str, content: &[u8]) -> String {
    format!("{FIELDS}{field}\n\n--BD\n{}--BD--\n", part(content))
}

fn message(content: &[u8]) -> String {
    multipart("Content-Type: multipart/mixed; boundary=BD", content)
}

fn cms(kind: u8, content: &[u8]) -> Vec<u8> {
    let start =
        |kind| [&b"\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07"[..], &[kind, 0xa0, 0x80]].concat();
    let length = (content.len() as u16).to_be_bytes();
    [&start(kind)[..], b"\x30\x80\x02\x01\x01\x31\0", &start(1), b"\x04\x82", &length, content, &[0; 10]]
        .concat()
}

fn smime(media_type: &str, content: &[u8]) -> String {
    FIELDS.to_owned() + &part(content).replace("octet-stream", media_type)
}

fn record(options: usize, id: usize, data: &[u8]) -> Vec<u8> {
    [&fields(&[(options, 2), (id, 2), (data.len(), 4)]), data].concat()
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[track_caller]
fn assert_found_once(sample: &[u8]) {
    let report = scan_every_way(&scanner(), sample);
    let start = sample[..sample.len().min(300)].escape_ascii();
    assert!(report.detections.len() == 1 && report.reasons.is_empty(), "{start}: {report:?}");
}

#[test]
fn mail_is_read_whatever_comes_first() {
    let (mail, filters) = (message(SECRET), "Filter: some words\n".repeat(3000));
    let prefixes = [
        "\u{feff}",
        "\r\n\r\n",
        &format!("{}   \n", mail.len()),
        "X-Spam.Score: 1\n",
        &filters,
        "no field at all\n",
        "From a\nTo: b\n\nno blank line follows\nFrom c\n",
        "To: b\n\nIt could not be delivered. A copy follows.\n\n",
        "To: b\nContent-Type: multipart/digest; boundary=O\n\n--O\n\n",
    ];
    prefixes.iter().for_each(|prefix| assert_found_once(format!("{prefix}{mail}").as_bytes()));
    assert_found_once(&Vec::from_iter(format!("\u{feff}{mail}").encode_utf16().flat_map(u16::to_le_bytes)));
}

#[test]
fn parts_are_found_however_their_boundary_is_declared() {
    for field in [
        "Content-Type: multipart/mixed; boundary=BD (a comment)",
        "Content-Type(note): multipart/mixed; boundary=BD",
        "Content-Type: multipart/mixed; boundary*1=D; boundary*0=B",
        "Content-Type: multipart/mixed; boundary=XX; boundary=BD",
        "Content-Type: multipart/mixed; boundary=BD; boundary=XX",
        "Content-Type: multipart/mixed; boundary=XX",
        "Content-Type: multipart/mixed",
        "Content-Type: text/plain",
    ] {
        assert_found_once(multipart(field, SECRET).as_bytes());
    }
}

#[test]
fn signed_mail_is_opened_under_each_name() {
    for media_type in ["pkcs7-mime; smime-type=signed-data", "x-pkcs7-mime", "octet-stream; name=smime.p7m"] {
        assert_found_once(smime(media_type, &cms(2, part(SECRET).as_bytes())).as_bytes());
        let report = scan_every_way(&scanner(), smime(media_type, &cms(3, b"x")).as_bytes());
        assert!(report.reasons[0].to_string().contains("encrypted"), "{report:?}");
    }
}

#[test]
fn two_readings_give_one_detection() {
    let mail = format!("{FIELDS}{}A footer\n", part(&[MARK, b"."].concat()));
    assert_eq!(scan_every_way(&scanner_of("mark.toml", MARK_TOML), mail.as_bytes()).detections.len(), 1);
}

#[test]
fn a_detection_in_a_mailbox_names_its_message() {
    let sandbox = Sandbox::new();
    let messages = [(1, MARK), (2, b"nothing"), (3, MARK)]
        .map(|(id, content)| format!("From a\nMessage-ID: <{id}@a>\n{}\n", message(content)));
    sandbox.write("mark.toml", MARK_TOML);
    let ran = sandbox
        .pipe(&["scan", "--json", "--all-matches", "-s", "mark.toml", "-"], messages.concat().as_bytes());
    let labels = Vec::from_iter(
        ran.records()[0]["detections"].as_array().unwrap().iter().map(|found| found["message"].clone()),
    );
    assert_eq!(
        labels,
        [1, 3].map(|number| serde_json::json!({"number": number, "id": format!("<{number}@a>")}))
    );
}

#[test]
fn documents_are_known_by_content_and_opened() {
    let (digits, object) = (base64(SECRET), ole(&[("\u{1}Ole10Native", &package("s", SECRET))]));
    let active_mime = [&b"ActiveMime"[..], &[0; 40], &zlib(&object)].concat();
    let stored = record(0x10, 0x1011, &[&[0; 4], &zlib(&object)[..]].concat());
    let slides = record(0xf, 1000, &[record(0xf, 1064, &zip(&[("styles", b"x")])), stored].concat());
    let hwp = [&b"HWP Document File"[..], &[0; 19], &[1, 0, 0, 0]].concat();
    let body = format!("{{\\rtf1{{\\pict {}}}}}", hex::encode(SECRET));
    let literals = Vec::from_iter(body.as_bytes().chunks(8).flat_map(|bytes| [&[0], bytes].concat()));
    let compressed =
        [&fields(&[(literals.len() + 12, 4), (body.len(), 4)])[..], b"LZFu\0\0\0\0", &literals].concat();
    let differences = Vec::from_iter(
        SECRET.iter().zip([&[0], SECRET].concat()).map(|(byte, left)| byte.wrapping_sub(left)),
    );
    let predicted = pdf("/Filter /Fl /DecodeParms 8 0 R", &zlib(&differences));
    let samples: [Vec<u8>; 11] = [
        format!("<?xml version='1.0'?><w:wordDocument><w:binData>{}</w:binData>", base64(&active_mime))
            .into(),
        format!("<pkg:package><pkg:binaryData>{digits}</pkg:binaryData>").into(),
        format!("<?xml version='1.0'?>\n<svg><image href='data:a/b;base64,{digits}'/>").into(),
        format!("<html><a href='data:a/b;base64,&#{};{}'>", digits.as_bytes()[0], &digits[1..]).into(),
        message(&active_mime).into(),
        ole(&[("PowerPoint Document", &slides)]),
        ole(&[("FileHeader", &hwp), ("DocInfo", &zlib(SECRET)[2..])]),
        ole(&[("__substg1.0_10090102", &compressed)]),
        [&predicted[..], b"8 0 obj <</Predictor 2/Columns 99>> endobj"].concat(),
        [&b"<html><script>\n"[..], &pdf("/Filter /Fl", &zlib(SECRET))].concat(),
        [&b"GIF89a\0\0"[..], &pdf("/Filter /Fl", &zlib(SECRET))].concat(),
    ];
    samples.iter().for_each(|sample| assert_found_once(sample));
}

#[test]
fn only_what_was_not_examined_is_incomplete() {
    let manifest =
        b"<m:manifest xmlns:m='urn:oasis:names:tc:opendocument:xmlns:manifest:1.0'><m:encryption-data/>";
    let mut noise = vec![0; 9000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let archive = zip(&[("noise", &noise)]);
    let cut = archive
        .chunks(8224)
        .zip([0xec, 0x3c])
        .map(|(data, id)| [&fields(&[(id, 2), (data.len(), 2)]), data].concat());
    let cases = [
        (message(b"words").replace("--BD--\n", "").into(), Verdict::Clean),
        (ole(&[("Workbook", &cut.collect::<Vec<_>>().concat())]), Verdict::Clean),
        (ole(&[("_VBA_PROJECT", b"x"), ("dir", b"\xcca\x04\0")]), Verdict::Clean),
        (fixture("office/agile.xlsx"), Verdict::Clean),
        (fixture("pdf/r6-empty-owner.pdf"), Verdict::Clean),
        (fixture("pdf/r6-locked.pdf"), Verdict::Incomplete),
        (fixture("office/secret.doc"), Verdict::Incomplete),
        (zip(&[("META-INF/manifest.xml", manifest)]), Verdict::Incomplete),
        (
            ole(&[("Current User", &fields(&[(0, 12), (0xf3d1_c4df, 8)])), ("PowerPoint Document", b"x")]),
            Verdict::Incomplete,
        ),
        (
            format!("{FIELDS}Content-Type: message/partial; id=a; number=2\n\nd29yZHM=").into(),
            Verdict::Incomplete,
        ),
    ];
    for (index, (sample, verdict)) in cases.iter().enumerate() {
        let report = scan_every_way(&scanner(), sample);
        assert_eq!(report.verdict, *verdict, "{index}: {report:?}");
    }
}
