//! Tells mail from other text, and one kind of mailbox from another.

use super::text;
use crate::object::fields::in_radix;

/// A file that starts with one of these is mail to ClamAV, whatever follows.
const OPENINGS: &[&str] = &[
    "From ",
    ">From ",
    "From: ",
    "To: ",
    "For: ",
    "Date: ",
    "Subject: ",
    "Received: ",
    "Received-SPF: ",
    "Return-Path: ",
    "Return-path: ",
    "Message-ID: ",
    "Message-Id: ",
    "Delivered-To: ",
    "Delivery-date: ",
    "Envelope-to: ",
    "X-Apparently-To: ",
    "X-Envelope-From: ",
    "X-EVS",
    "X-Original-To: ",
    "X-Real-To: ",
    "X-Sieve: ",
    "X-Symantec-",
    "X-UIDL: ",
    "Hi. This is the qmail-send",
];
/// Other text seldom has several of these.
const USUAL_FIELDS: &[&str] =
    &["from", "to", "subject", "date", "received", "message-id", "mime-version", "return-path"];
/// How many lines of envelope may come before the fields.
const MAX_ENVELOPE: usize = 32;
/// A field's name is no longer than a line may be.
const MAX_NAME: usize = 998;
const MARK: &[u8] = b"\xef\xbb\xbf";

/// How a file keeps its messages apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Single,
    /// A line that starts with `From `.
    Mbox,
    /// Apple Mail: a length, one message, and a property list that starts at `end`.
    Emlx {
        end: u64,
    },
    Mmdf,
    /// Emacs's Rmail.
    Babyl,
    /// A batch or a transcript of SMTP.
    Smtp,
    /// A batch of Usenet articles.
    Rnews,
    /// The mailbox of Pine and UW IMAP.
    Mbx,
}

impl Framing {
    /// The framing of a file, and how many bytes of marks and blank lines come before it starts.
    pub fn of(head: &[u8]) -> (Self, usize) {
        let text = head.strip_prefix(MARK).unwrap_or(head).trim_ascii_start();
        let first = &text[..memchr::memchr(b'\n', text).map_or(text.len(), |at| at + 1)];
        let opens = |word: &str| {
            first.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
        };
        let framing = match in_radix(first.trim_ascii_end(), 10) {
            Some(length) => Self::Emlx { end: length.saturating_add(first.len() as u64) },
            None if first.starts_with(b"From ") && split_field(first).is_none() => Self::Mbox,
            None if opens("\x01\x01\x01\x01") => Self::Mmdf,
            None if opens("BABYL OPTIONS:") => Self::Babyl,
            None if opens("#! rnews ") => Self::Rnews,
            None if opens("*mbx*") => Self::Mbx,
            None if ["HELO ", "EHLO ", "LHLO ", "MAIL FROM:"].into_iter().any(opens) => Self::Smtp,
            None => return (Self::Single, 0),
        };
        (framing, head.len() - text.len())
    }
}

/// The name and the value of a field. A name is any printable ASCII but the colon.
pub fn split_field(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let length =
        line.iter().take(MAX_NAME).take_while(|&&byte| byte.is_ascii_graphic() && byte != b':').count();
    let padding = line[length..].iter().take(MAX_NAME).take_while(|byte| b" \t".contains(byte)).count();
    let value = line[length + padding..].strip_prefix(b":")?;
    (length > 0).then_some((&line[..length], value))
}

/// What the first paragraph of some text has.
#[derive(Default)]
struct Header {
    /// A bit for each of [`USUAL_FIELDS`].
    usual: u32,
    has_type: bool,
    is_encoded: bool,
}

impl Header {
    /// The lines before the first empty one. Nothing, if the first is no field.
    fn of(head: &[u8]) -> Self {
        let mut header = Self::default();
        if split_field(head).is_none() {
            return header;
        }
        for (name, value) in lines(head).take_while(|line| !line.is_empty()).filter_map(split_field) {
            let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
            let value = value.trim_ascii_start();
            let says = |word: &str| {
                value.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
            };
            header.usual |= USUAL_FIELDS.iter().position(|known| is(known)).map_or(0, |index| 1 << index);
            header.has_type |= is("content-type");
            header.is_encoded |= is("content-type") && says("multipart/")
                || is("content-transfer-encoding") && (says("base64") || says("quoted-printable"));
        }
        header
    }

    fn is_mail(&self) -> bool {
        // An HTTP response has a date and a type too.
        const DATE: u32 = 1 << 3;
        self.is_encoded || self.has_type && self.usual & !DATE != 0 || self.usual.count_ones() >= 3
    }
}

/// The lines of `text` without their ends, which are carriage returns if it has no line feed.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let end = if memchr::memchr(b'\n', text).is_some() { b'\n' } else { b'\r' };
    text.split(move |&byte| byte == end).map(|line| line.strip_suffix(b"\r").unwrap_or(line))
}

pub(super) fn is_mail(head: &[u8]) -> bool {
    if OPENINGS.iter().any(|opening| head.starts_with(opening.as_bytes())) {
        return true;
    }
    if let [0xff, 0xfe, wide @ ..] | [0xfe, 0xff, wide @ ..] = head {
        return is_narrow_mail(&Vec::from_iter(wide.iter().copied().filter(|&byte| byte != 0)));
    }
    is_narrow_mail(head)
}

fn is_narrow_mail(head: &[u8]) -> bool {
    let mut rest = head.strip_prefix(MARK).unwrap_or(head).trim_ascii_start();
    match Framing::of(rest).0 {
        Framing::Single => {
            return Header::of(rest).is_mail() && (rest.len() == head.len() || text::is_plain(rest));
        }
        Framing::Babyl | Framing::Mbx => return true,
        _ => {}
    }
    for _ in 0..MAX_ENVELOPE {
        let Some(end) = memchr::memchr(b'\n', rest) else { break };
        rest = &rest[end + 1..];
        if split_field(rest).is_some() {
            return Header::of(rest).is_mail();
        }
    }
    false
}

/// Whether the fields announce something that has to be decoded.
pub(super) fn has_encoded_parts(head: &[u8]) -> bool {
    Header::of(head).is_encoded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mail_is_known_behind_whatever_comes_first() {
        const FIELDS: &str = "X.Odd+1: a\nMIME-Version: 1.0\nContent-Type: text/plain\n\nbody";
        let prefixes = [
            ("", Framing::Single),
            ("\u{feff}", Framing::Single),
            ("\r\n\n", Framing::Single),
            ("\u{feff}\nFrom a\n", Framing::Mbox),
            ("57  \n", Framing::Emlx { end: 62 }),
            ("\x01\x01\x01\x01\n", Framing::Mmdf),
            ("BABYL OPTIONS:\nVersion: 5\n\x1f\x0c\n0,,\n", Framing::Babyl),
            ("ehlo a\nMAIL FROM:<a>\nRCPT TO:<b>\nDATA\n", Framing::Smtp),
            ("#! rnews 57\n", Framing::Rnews),
            ("*mbx*\r\n", Framing::Mbx),
        ];
        for (prefix, framing) in prefixes {
            let mail = format!("{prefix}{FIELDS}");
            assert!(is_mail(mail.as_bytes()), "{prefix}");
            assert_eq!(Framing::of(mail.as_bytes()).0, framing);
        }
        assert!(is_mail(FIELDS.replace('\n', "\r").as_bytes()));
        assert!(is_mail(&Vec::from_iter(
            format!("\u{feff}{FIELDS}").encode_utf16().flat_map(u16::to_le_bytes)
        )));
    }

    #[test]
    fn other_text_with_colons_is_not() {
        for text in [
            "12\n13\n",
            "Package: a\nVersion: 1\n\n",
            "HELO there\nname: a\n",
            "Server: a\nDate: b\nContent-Type: a/b\n",
        ] {
            assert!(!is_mail(text.as_bytes()), "{text}");
        }
    }
}
