//! An object's type, from its first bytes.
//!
//! Types that ClamAV's signatures target follow ClamAV's magic numbers. Where taking a file for a
//! container could make it `incomplete`, more of the header has to make sense.

use super::{documents, mail, markers, opaque, streams, text};
use crate::formats::container::disk::recognise as disk;
use crate::formats::container::magic;
use crate::object::Kind;
use crate::object::fields::{be, has_at, in_radix, le};

/// How many of an object's first bytes decide its type. A disc image's magic number ends last.
pub const HEAD_BYTES: usize = 0x8008;
/// How far into a file its magic number may be, for the formats whose readers allow that.
const SLACK: usize = 1024;

const MAGICS: &[(&[u8], Kind)] = &[
    (b"MZ", Kind::Pe),
    (b"\x7fELF", Kind::Elf),
    (b"\xce\xfa\xed\xfe", Kind::MachO),
    (b"\xcf\xfa\xed\xfe", Kind::MachO),
    (b"\xfe\xed\xfa\xce", Kind::MachO),
    (b"\xfe\xed\xfa\xcf", Kind::MachO),
    (b"FWS", Kind::Flash),
    (b"\x89PNG", Kind::Graphics),
    (b"GIF", Kind::Graphics),
    (b"\xff\xd8\xff", Kind::Graphics),
    (b"II*\0", Kind::Graphics),
    (b"MM\0*", Kind::Graphics),
    (b"\0\0\0\x0cjP  \r\n\x87\n", Kind::Graphics),
    (b"%PDF-", Kind::Pdf),
    (b"{\\rt", Kind::Rtf),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", Kind::Ole2),
    (b"\x78\x9f\x3e\x22", Kind::Tnef),
    (b"(This file must be converted", Kind::BinHex),
    (b"\x1f\x8b\x08", Kind::Gzip),
    (b"\xfd7zXZ\0", Kind::Xz),
    (b"\x28\xb5\x2f\xfd", Kind::Zstd),
    (b"SZDD\x88\xf0\x27\x33", Kind::Szdd),
    (b"!<arch>\n", Kind::Ar),
    (b"\xed\xab\xee\xdb", Kind::Rpm),
    (b"KWAJ\x88\xf0\x27\xd1", Kind::Kwaj),
    (b"ITSF\x02\0\0\0", Kind::Chm),
    (b"7z\xbc\xaf\x27\x1c", Kind::SevenZip),
    (b"MSCF\0\0\0\0", Kind::Cab),
    (b"Rar!\x1a\x07", Kind::Rar),
    (b"RE~^\x07\0", Kind::Rar),
    (b"ITSF\x03\0\0\0", Kind::Chm),
    (b"xar!\0", Kind::Xar),
    (b"EGGA\0\x01", Kind::Egg),
    (b"ALZ\x01", Kind::Alz),
    (b"MSWIM\0\0\0", Kind::Wim),
    (b"\x89LZO\0\r\n\x1a\n", Kind::Lzop),
    (b"ISc(", Kind::InstallShield),
    (b"\xa3HK\xbe\x98lJ\xa9\x99LS\n\x86\xd6H}AU3!EA0", Kind::AutoIt),
    (b"\xe4\x52\x5c\x7b\x8c\xd8\xa7\x4d\xae\xb1\x53\x78\xd0\x29\x96\xd3", Kind::OneNote),
];

/// An object's type. `head` is its first [`HEAD_BYTES`], or all of it.
pub fn identify(head: &[u8]) -> Kind {
    // A tar starts with its first member's name, which may be any magic number.
    if is_tar(head) {
        return Kind::Tar;
    }
    let by_magic = MAGICS.iter().find(|(magic, _)| head.starts_with(magic)).map(|&(_, kind)| kind);
    by_magic.or_else(|| by_header(head)).unwrap_or_else(|| by_text(head))
}

/// The type of a member whose container says that it is `told`; [`Kind::Data`] says nothing.
pub fn identify_member(told: Kind, head: &[u8]) -> Kind {
    match told {
        Kind::Data => identify(head),
        // Prose may start with "From ", and taking each such paragraph for a message would nest without end.
        Kind::MailText => match identify(head) {
            Kind::Text | Kind::Html | Kind::Markup | Kind::Uuencoded => told,
            Kind::Mail if !mail::has_encoded_parts(head) => told,
            kind => kind,
        },
        Kind::Mail => match identify(head) {
            Kind::Text | Kind::Html | Kind::Markup | Kind::Data => told,
            kind => kind,
        },
        Kind::Markup => match identify(head) {
            Kind::Text => told,
            kind => kind,
        },
        Kind::Cms => match identify(head) {
            Kind::Data if head.starts_with(b"\x30") => told,
            _ => identify_member(Kind::MailText, head),
        },
        _ => told,
    }
}

fn by_header(head: &[u8]) -> Option<Kind> {
    let is = |at, magic| has_at(head, at, magic);
    Some(match head {
        [b'P', b'K', 3, 4, ..] => zip_flavour(head),
        [b'P', b'K', 7, 8, b'P', b'K', 3, 4, ..] | [b'P', b'K', b'0', b'0', b'P', b'K', 3, 4, ..] => {
            Kind::Zip
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] if is(4, b"1AY&SY") || is(4, b"\x17rE8P\x90") => Kind::Bzip2,
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => streams::after_skippable_frames(head)?,
        [0x22..=0x27, 0xb5, 0x2f, 0xfd, ..] => Kind::Zstd,
        [b'-', b'-', ..] if is_form(head) => Kind::FormData,
        [0x1f, 0x9d, 0x09..=0x10 | 0x89..=0x90, ..] => Kind::Compress,
        [b'C', b'W', b'S', 1..=60, _, _, _, _, 0x78, ..] => Kind::PackedFlash,
        [b'Z', b'W', b'S', 13..=60, _, _, _, _, _, _, _, _, 0..225, ..] if is(17, b"\0") => Kind::PackedFlash,
        [b'C' | b'Z', b'W', b'S', ..] => Kind::Flash,
        [0xca, 0xfe, 0xba, 0xbe | 0xbf, 0, 0, 0, 1..0x20, ..] => Kind::MachOUniversal,
        [0xca, 0xfe, 0xba, 0xbe, ..] => Kind::Java,
        [b'B', b'M', ..] if !text::is_plain(head) => Kind::Graphics,
        _ if magic::is_squashfs(head) => Kind::SquashFs,
        _ if magic::is_arj(head) => Kind::Arj,
        _ if magic::is_lha(head) => Kind::Lha,
        _ if magic::is_lz4(head) => Kind::Lz4,
        _ if magic::lzip_dictionary(head).is_some() => Kind::Lzip,
        _ if is(8, b"\x19\x04\0\x10") || is(0, b"\x7a\x1a\x20\x10") => Kind::Sis,
        _ if is(4, b"\xef\xbe\xad\xdeNullsoftInst") => Kind::Nsis,
        // The magic number of a version of Python follows.
        _ if is(0, b"PYZ\0") && is(6, b"\r\n") => Kind::Pyz,
        _ if is_cpio(head) => Kind::Cpio,
        _ if is(7, b"**ACE**") && head[4] == 0 => Kind::Ace,
        _ if streams::is_lzma(head) => Kind::Lzma,
        _ => {
            return opaque::identify(head)
                .or_else(|| documents::identify(head))
                .or_else(|| disk::identify(head));
        }
    })
}

fn by_text(head: &[u8]) -> Kind {
    let start = &head[..head.len().min(SLACK)];
    let first = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let opens = |tag: &[u8]| first.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag));
    if mail::is_mail(head) {
        Kind::Mail
    } else if head.starts_with(b"begin ") && head.get(6..9).and_then(|mode| in_radix(mode, 8)).is_some() {
        Kind::Uuencoded
    } else if markers::in_head(start) || opens(b"<!doctype html") || opens(b"<html") || opens(b"<svg") {
        Kind::Html
    } else if is_late_pdf(start) {
        Kind::Pdf
    } else if opens(b"<") && text::is_plain(head) && markers::in_head(head) {
        Kind::Html
    } else if documents::is_markup(head) {
        Kind::Markup
    } else if !text::is_plain(head) {
        Kind::Data
    } else {
        Kind::Text
    }
}

/// Viewers accept a header behind a prefix. Source code that mentions one has no line end after it.
fn is_late_pdf(start: &[u8]) -> bool {
    let version_and_end = |at: usize| matches!(start[at + 5..], [b'1' | b'2', b'.', _, b'\r' | b'\n', ..]);
    memchr::memmem::find_iter(start, b"%PDF-").any(version_and_end)
}

/// Whether `block` starts with a tar header whose checksum is right.
pub(in crate::formats) fn is_tar(block: &[u8]) -> bool {
    let Some(block) = block.get(..512) else { return false };
    let digits = crate::object::fields::until_nul(&block[148..156]).trim_ascii();
    let Some(stated) = in_radix(digits, 8) else { return false };
    let others = || block[..148].iter().chain(&block[156..]);
    let unsigned: i64 = others().map(|&byte| i64::from(byte)).sum();
    // Some old programs summed signed bytes.
    let signed: i64 = others().map(|&byte| i64::from(byte.cast_signed())).sum();
    [unsigned, signed].contains(&(stated as i64 - 8 * i64::from(b' ')))
}

pub(in crate::formats) fn is_cpio(head: &[u8]) -> bool {
    let all = |length, is: fn(&u8) -> bool| head.get(..length).is_some_and(|header| header.iter().all(is));
    let name_fits = |length: u64| {
        let name = head.get(26..26 + length as usize).and_then(<[u8]>::split_last);
        name.is_some_and(|(&last, name)| last == 0 && !name.is_empty() && !name.contains(&0))
    };
    match head {
        [b'0', b'7', b'0', b'7', b'0', b'1' | b'2', ..] => all(110, u8::is_ascii_hexdigit),
        [b'0', b'7', b'0', b'7', b'0', b'7', ..] => all(76, u8::is_ascii_digit),
        [b'0', b'7', b'0', b'7', b'0', b'X', ..] => {
            in_radix(&head[6..head.len().min(14)], 16).is_some() && has_at(head, 14, &[0; 2])
        }
        [0xc7, 0x71, ..] => name_fits(le(head, 20, 2)),
        [0x71, 0xc7, ..] => name_fits(be(head, 20, 2)),
        _ => false,
    }
}

/// A boundary, and the header of a form's part.
fn is_form(head: &[u8]) -> bool {
    let mut lines = head[..head.len().min(SLACK)].split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    let is_field = |line: &[u8]| line.to_ascii_lowercase().starts_with(b"content-disposition: form-data");
    lines.next().is_some_and(|first| (3..=200).contains(&first.len()))
        && lines.take_while(|line| !line.is_empty()).any(is_field)
}

/// Office documents are told from other zips by the folders of their first members.
fn zip_flavour(head: &[u8]) -> Kind {
    const FOLDERS: [(&[u8], Kind); 3] =
        [(b"word/", Kind::OoxmlWord), (b"xl/", Kind::OoxmlExcel), (b"ppt/", Kind::OoxmlPowerPoint)];
    let of_member = |at: usize| FOLDERS.iter().find(|(folder, _)| has_at(head, at as u64 + 30, folder));
    memchr::memmem::find_iter(head, b"PK\x03\x04").find_map(of_member).map_or(Kind::Zip, |&(_, kind)| kind)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_follow_content() {
        let cases: &[(&[u8], Kind)] = &[
            (b"", Kind::Text),
            (b"plain words\n", Kind::Text),
            (b"BMW sales", Kind::Text),
            (b"BZh9 is how bzip2 starts", Kind::Text),
            (b"070701 was the date", Kind::Text),
            (b"begin at the beginning", Kind::Text),
            (b"if data.startswith('%PDF-1.4'):", Kind::Text),
            (b"\0\x01\x02\x03", Kind::Data),
            (b"MZ", Kind::Pe),
            (b"\xca\xfe\xba\xbe\0\0\0\x34", Kind::Java),
            (b"\xca\xfe\xba\xbe\0\0\0\x02", Kind::MachOUniversal),
            (b"junk\n%PDF-1.4\n", Kind::Pdf),
            (b"words <script>", Kind::Html),
            (b"\xff\xfe<\0h\0t\0m\0l\0>\0", Kind::Html),
            (b"<!DOCTYPE html>\n<p>", Kind::Html),
            (b"begin 644 name\n", Kind::Uuencoded),
            (b"Subject: hello\n\nbody", Kind::Mail),
            (b"X-Other: 1\nMIME-Version: 1.0\nContent-Type: text/plain\n\nbody", Kind::Mail),
            (b"Package: sigsieve\nVersion: 1\n\n", Kind::Text),
            (b"PK\x03\x04..........................word/document.xml", Kind::OoxmlWord),
        ];
        for &(head, kind) in cases {
            assert_eq!(identify(head), kind, "{}", head.escape_ascii());
        }
    }
}
