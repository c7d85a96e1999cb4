use std::io::{BufReader, Read};

use super::multiparts::MAX_NESTING;
use crate::formats::container::testing::{Collected, mutations};
use crate::formats::container::writing::utf16;
use crate::formats::container::{Fault, Member, Visited, Visitor};
use crate::object::{Kind, Message};

/// In the samples, `@` is a part that has `one two`, and `<` a multipart's field with the boundary `b`.
fn mail(text: &str) -> Vec<u8> {
    let text = text.replace('@', "Content-Transfer-Encoding: base64\n\nb25lIHR3bw==");
    text.replace('<', "Content-Type: multipart/mixed; boundary=b").into()
}

/// Each has exactly `one two` in some reading.
const SAMPLES: &[&str] = &[
    "\u{feff}@",
    "\n\n \nstray line\n@",
    "X-Long: a\n b\n\tc\nContent-Transfer-Encoding : (a comment) \"Base64\";\n\nb25lIHR3bw",
    "Content-Transfer-Encoding: 7bit\n@",
    "Content-Transfer-Encoding: base64\nb25lIHR3bw==\n",
    "Content-Transfer-Encoding: base64\nstray\n\nb25lIHR3bw==\n",
    "Content-Transfer-Encoding: bas64\n\nb25lIHR3bw==\n",
    "Content-Transfer-Encoding: base64\n\nbw==\nbmU=IHR3bw==",
    "Content-Transfer-Encoding: base64\n\nb2=5lI=HR3bw",
    "@\n-- \nThe footer of a mailing list\n",
    "Content-Transfer-Encoding: quoted-printable\n\no= \nne=20t=\nwo=",
    "<\n\n--b\n@\n--b--\n",
    "<\n\n--b \t\n\none two\n--b--\n",
    "<\n\n--b\none two\n--b--\n",
    "<\n--b\n@\n--b--\n",
    "<\n\n--b\n\none two\n",
    "<\n\n--b junk\n@\n--b--\n",
    "<\n\n--b\n\ntext\r--b\r@\n--b--\n",
    "< (comment)\n\n--b\n@\n--b--\n",
    "< (comment)\n\n--b (comment)\n@\n--b (comment)--\n",
    "<; boundary=c\n\n--c\nContent-Transfer-Encoding: base64\n\nb25l\n--c\n@\n--c--\n",
    "Content-Type: text/plain\n<\n\n--b\n@\n--b--\n",
    "Content-Type(note): multipart / mixed; boundary*1=D; boundary*0=B\n\n--BD\n@\n--BD--\n",
    "<\n\n--b\n<\n\n--b\n\n--b--\n--b\n@\n--b--\n",
    "<\n\n--b\n<2\n\n--b2\n\nnever closed\n--b\n@\n--b--\n",
    "From a\nA: b\n\none two",
    "Content-Transfer-Encoding: base64;\n\none two",
    "48\nContent-Transfer-Encoding: base64\n\nb25lIHR3bw==\n",
];

fn read_in_pieces(bytes: &[u8], size: usize) -> Collected {
    Collected::by(|found| super::unpack(&mut BufReader::with_capacity(size, bytes), found))
}

#[test]
fn the_part_comes_out_in_some_reading() {
    for sample in SAMPLES {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = String::from_utf8(mail(sample)).unwrap().replace('\n', line_end);
            for found in
                [read_in_pieces(text.as_bytes(), 1), read_in_pieces(&utf16(&format!("\u{feff}{text}")), 999)]
            {
                assert!(
                    found.contents().contains(&&b"one two"[..]) && found.faults.is_empty(),
                    "{text:?}: {found:?}"
                );
            }
        }
        mutations(&mail(sample), 100, |bytes| drop(Collected::of(Kind::Mail, bytes)));
    }
}

#[test]
fn a_separator_does_not_cut_the_attachment_of_a_single_message() {
    let found = Collected::of(
        Kind::Mail,
        &mail("From a\nContent-Transfer-Encoding: base64\n\nb25l\n\nFrom \n!: \nIHR3bw==\n"),
    );
    assert!(found.contents().iter().any(|content| content.starts_with(b"one") && content.ends_with(b" two")));
}

#[test]
fn strict_quoted_printable_is_a_second_reading() {
    let found = Collected::of(Kind::Mail, b"Content-Transfer-Encoding: quoted-printable\n\na==41= \nb");
    assert_eq!(found.contents(), [&b"a=Ab"[..], b"a=41= \nb"]);
}

#[test]
fn other_readings_hand_over_only_what_differs() {
    let found = Collected::of(Kind::Mail, &mail("<\n\n--b\n@\n--b\n\nx\n--bb\n\ny\n--b--"));
    let seen = Vec::from_iter(found.members.iter().map(|(member, content)| (&content[..], member.reread)));
    assert_eq!(seen, [(&b"one two"[..], false), (b"x\n--bb\n\ny", false), (b"x", true), (b"y", true)]);
}

#[test]
fn parts_have_their_names_and_kinds() {
    let text = "Subject: =?a?q?h=69?=\nContent-Type: multipart/digest; boundary=b\n\nintro\n--b\n\nTo: a\n--b\n\
        Content-Type: a/b; name*1=\".c\"; name*0*=utf-8''%62\n\nx\n--b\nContent-Type: application/x-pkcs7-mime\n\
        Content-Disposition: attachment; filename=\"=?a?b?cw==?=\"\n\nx\n--b--";
    let found = Collected::of(Kind::Mail, text.as_bytes());
    assert_eq!(found.names(), ["<text between parts>", "<header>", "<part 1>", "b.c", "s", "<header>"]);
    let kinds = Vec::from_iter(found.members.iter().map(|(member, _)| member.kind));
    assert_eq!(kinds, [Kind::MailText, Kind::Text, Kind::Mail, Kind::MailText, Kind::Cms, Kind::Text]);
    assert_eq!(found.contents()[1], b"Subject: hi\n");
}

#[test]
fn every_mailbox_names_its_messages() {
    let mbx = " 5-Jan-2026 10:00:00 +0000,55;000000000001-0000002a\n";
    let framings = [
        ("From a\n", "\nFrom b\n", "\n"),
        ("From a\n", "From b\n", ""),
        ("\x01\x01\x01\x01\n", "\x01\x01\x01\x01\n\x01\x01\x01\x01\nFrom b\n", "\x01\x01\x01\x01\n"),
        (
            "BABYL OPTIONS:\nVersion: 5\n\x1f\x0c\n0,,\n*** EOOH ***\n",
            "\x1f\x0c\n1,,\nA: b\n\n*** EOOH ***\n",
            "\x1f",
        ),
        ("HELO a\nMAIL FROM:x\nDATA\n", ".\nMAIL FROM:x\nDATA\n", ".\nQUIT\n"),
        ("#! rnews 1\n", "#! rnews 2\n", ""),
        (&format!("*mbx*\n3f2a\n\n\n{mbx}"), mbx, ""),
    ];
    for (start, middle, end) in framings {
        let found =
            Collected::of(Kind::Mail, &mail(&format!("{start}Message-ID: first\n@\n{middle}@\n{end}")));
        let first_readings = found.members.iter().filter(|(member, _)| !member.reread);
        let labels = Vec::from_iter(
            first_readings.map(|(member, content)| (member.message.clone().unwrap(), &content[..])),
        );
        let label =
            |number, id: Option<&str>| (Message { number, id: id.map(String::from) }, &b"one two"[..]);
        assert_eq!(labels, [label(1, Some("first")), label(2, None)], "{start}");
    }
    assert_eq!(Collected::of(Kind::Mail, &mail("Message-ID: only\n@")).members[0].0.message, None);
}

#[test]
fn bodies_end_where_each_program_ends_them() {
    let gives =
        |text: &str, wanted: &[u8]| Collected::of(Kind::Mail, text.as_bytes()).contents().contains(&wanted);
    assert!(gives("From a\nA: b\n\n>From c\n\n", b"From c\n"));
    assert!(gives("EHLO a\nDATA\nA: b\n\n..c\n.\n", b".c\n"));
    assert!(gives("Content-Type: multipart/a; boundary=b\n\nc\n--b--\n", b"c\n"));
    for next in ["", "From b\nA: b\n"] {
        assert!(gives(&format!("From a\nContent-Type: multipart/a; boundary=b\n\n--b\n\nc\n\n{next}"), b"c"));
    }
    assert!(gives("8 \nA: b\n\nc\n<?xml version?>\n", b"c\n"));
}

#[test]
fn an_attached_text_also_has_the_line_ends_of_unix() {
    let contents =
        |field: &str| Collected::of(Kind::Mail, format!("{field}\r\n\r\na\r\nb\r\n").as_bytes()).members;
    assert_eq!(contents("Content-Type: text/plain").len(), 1);
    assert_eq!(contents("Content-Type: text/plain; name=a.sh")[1].1, b"a\nb\n");
}

#[test]
fn prose_in_a_delivery_status_comes_out_by_paragraph() {
    let found = Collected::of(
        Kind::Mail,
        b"Content-Type: message/delivery-status\n\nA: b\n c\n\nD: e\none\n\n\ntwo\n",
    );
    assert_eq!(found.contents()[1..], [&b"one\n"[..], b"two\n", b"two"]);
}

#[test]
fn the_other_readings_of_a_file_are_limited_together() {
    let fields = String::from_iter((0..16).map(|number| format!("Content-Type: a/{number}\n")));
    let mailbox = format!("From a\n{fields}\n{}\n\n", "x".repeat(200_000)).repeat(20);
    assert!(Collected::of(Kind::Mail, mailbox.as_bytes()).faults[0].to_string().contains("too many ways"));
}

#[test]
fn what_cannot_be_examined_is_a_fault() {
    let deep = String::from_iter((0..=MAX_NESTING).map(|level| format!("<{level}x\n\n--b{level}x\n")));
    let long = format!("Content-Type: a/b;{}\n\nx", "\n padding".repeat(9000));
    let repeated =
        String::from_iter((0..30).map(|number| format!("<{number}\nContent-Transfer-Encoding: x{number}\n")));
    let cases = [
        ("Content-Type: message/partial; number=2; id=a\n\nb25l", "split"),
        ("Content-Type: message/partial; number=1; total=2\n\n@", "split"),
        ("Content-Type: application/x-pkcs7-mime; smime-type=authEnveloped-data\n\nx", "encrypted"),
        ("Content-Type: application/pgp-encrypted\n\nVersion: 1", "encrypted"),
        ("<\n\n--b\nContent-Transfer-Encoding: base64\n\nb25lIH", "truncated"),
        (&deep, "inside one another"),
        (&long, "too long"),
        (&repeated, "ways to read"),
    ];
    for (text, reason) in cases {
        let faults = Collected::of(Kind::Mail, &mail(text)).faults;
        assert!(faults.iter().any(|fault| fault.to_string().contains(reason)), "{reason}: {faults:?}");
    }
    for whole in ["Content-Type: message/partial; number=1; total=1\n\n@", "<\n\n--b\n@", "<\n\n--b\n@\n"] {
        assert_eq!(Collected::of(Kind::Mail, &mail(whole)).faults, []);
    }
}

/// Has room to record 100 bytes of a message.
struct Cramped(Collected);

impl Visitor for Cramped {
    fn member(&mut self, member: &Member, content: &mut dyn Read) -> Result<Visited, Fault> {
        self.0.member(member, content)
    }

    fn unreadable(&mut self, member: &Member, fault: Fault) -> Result<(), Fault> {
        self.0.unreadable(member, fault)
    }

    fn problem(&mut self, fault: Fault) {
        self.0.problem(fault);
    }

    fn decoder_memory(&self) -> u64 {
        500
    }
}

#[test]
fn a_message_too_large_to_record_is_a_fault_only_if_it_is_ambiguous() {
    for (fields, faults) in [("", 0), ("stray line\n", 0), ("Content-Transfer-Encoding: 8bit\n", 1)] {
        let mut visitor = Cramped(Collected::default());
        super::unpack(&mut &mail(&format!("{fields}@{}", "\n".repeat(100)))[..], &mut visitor).unwrap();
        assert_eq!((visitor.0.members.len(), visitor.0.faults.len()), (1, faults));
    }
}

#[test]
fn parts_are_found_in_other_text() {
    let samples = [
        "@\n--unknown\nContent-Type: text/plain\n\nprose\n--unknown\n@\n--unknown--\nmore prose\n",
        "<\n\n--b\n@\n--b--\nprose\n<2\n\n--b2\nContent-Type: a/b; name=c\n\none two\n--b2--\n",
        "Content-Type: message/rfc822\n\nTo: a\n@\n@\n",
        &format!("{}--b\n@\n--b\n@\n--b--", "<\n\n".repeat(2 * MAX_NESTING)),
    ];
    for sample in samples {
        let found = Collected::by(|found| super::unpack_found(&mut &mail(sample)[..], found));
        assert!(found.contents() == [b"one two"; 2] && found.faults.is_empty(), "{sample}: {found:?}");
        mutations(&mail(sample), 100, |bytes| {
            drop(Collected::by(|found| super::unpack_found(&mut &bytes[..], found)))
        });
    }
}
