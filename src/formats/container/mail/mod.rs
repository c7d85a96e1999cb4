//! MIME messages and mailboxes. Each leaf part is a member; an attached message is one too.

mod headers;
mod lines;

use std::io::{self, BufRead, Read};

use self::headers::Headers;
use self::lines::{Lines, Stop};
use super::ahead::Ahead;
use super::encodings::{Base64, Escaped};
use super::pieces::{decoded, pieces};
use super::{Fault, Member, Visitor};
use crate::object::Kind;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut lines = Lines::new(Ahead::new(input))?;
    let (mut count, mut stop, mut is_cut) = (0, Stop::Headers, false);
    while stop != Stop::End {
        let headers = if stop == Stop::Headers { Headers::read(&mut lines)? } else { Headers::default() };
        // The text around a multipart's parts is read like a part, since its boundary may never come.
        let opens = headers.boundary();
        if let Some(boundary) = &opens {
            lines.open(boundary).unwrap_or_else(|fault| visitor.problem(fault));
        }
        let mut body = pieces(|output| lines.body(output));
        if !body.fill_buf()?.is_empty() {
            let name = match (headers.file_name(), opens.is_some() || stop != Stop::Headers) {
                (_, true) => "<text between parts>".into(),
                (name, false) => {
                    count += 1;
                    name.unwrap_or_else(|| format!("<part {count}>").into_bytes())
                }
            };
            visit(&mut body, visitor, &headers, name)?;
            io::copy(&mut body, &mut io::sink())?;
        }
        // Unfinished text is ordinary, as in a bounce. An unfinished attachment is a truncated file.
        is_cut = headers.encoding() == b"base64" && lines.is_inside_multipart();
        stop = lines.resume();
    }
    if is_cut { Err(Fault::truncated()) } else { Ok(()) }
}

fn visit(
    body: &mut dyn BufRead,
    visitor: &mut dyn Visitor,
    headers: &Headers,
    name: Vec<u8>,
) -> Result<(), Fault> {
    let media_type = headers.media_type();
    let member = Member::encoded(name);
    if media_type == b"application/pkcs7-mime" && headers.is_enveloped()
        || media_type == b"application/pgp-encrypted"
    {
        return visitor.unreadable(&member, Fault::Encrypted);
    }
    let mut content: Box<dyn Read> = match &headers.encoding()[..] {
        b"base64" => Box::new(decoded(body, Base64::default())),
        b"quoted-printable" => Box::new(decoded(body, Escaped::by(b'='))),
        _ => Box::new(body),
    };
    let kind = if media_type == b"message/rfc822" { Kind::Mail } else { Kind::MailText };
    visitor.member(&Member { kind, ..member }, &mut content).map(drop)
}
