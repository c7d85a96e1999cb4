//! Outlook's RTF bodies: their compression, and the HTML or text that they were made from.

use std::io::{self, BufRead, Read};

use super::control::{Control, MAX_CONTROL};
use crate::formats::container::ahead::Ahead;
use crate::formats::container::lzss::{Lzss, Variant};
use crate::formats::container::pieces::{decoded, pieces};
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::fields::le;

const PIECE: usize = 16 << 10;

/// The compressed body of a `.msg` or a TNEF message.
pub fn unpack_compressed(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (part, mut header) = (Part::declare(visitor, Member::named("<body>")), [0; 16]);
    if input.fill_buf()?.is_empty() {
        part.has_no_content();
        return Ok(());
    }
    if let Err(error) = input.read_exact(&mut header) {
        return part.refuse(error.into());
    }
    match &header[8..12] {
        b"MELA" => part.decode(input).map(drop),
        b"LZFu" => {
            let mut stored = input.take(u64::MAX);
            let mut text = decoded(&mut stored, Lzss::new(Variant::Rtf)).take(u64::MAX);
            part.decode(&mut text)?;
            let produced = u64::MAX - text.limit();
            drop(text);
            // Writers get either size wrong, so it is cut only if both say so.
            let is_cut = produced < le(&header, 4, 4) && u64::MAX - stored.limit() + 12 < le(&header, 0, 4);
            if is_cut && stored.fill_buf()?.is_empty() { Err(Fault::truncated()) } else { Ok(()) }
        }
        _ => part.refuse(Fault::Unsupported("a compression of RTF".into())),
    }
}

/// Whether the RTF that starts so was made from HTML or plain text.
pub(super) fn is_encapsulation(head: &[u8]) -> bool {
    [&b"\\fromhtml"[..], b"\\fromtext"].iter().any(|word| memchr::memmem::find(head, word).is_some())
}

/// The original, as MS-OXRTFEX recovers it: the text and the `htmltag` groups, less what `\htmlrtf` marks as added.
pub(super) fn original(input: &mut Ahead<'_>) -> impl BufRead {
    let mut state = Original::default();
    pieces(move |output| state.next(input, output))
}

#[derive(Default)]
struct Original {
    depth: u64,
    /// The depths of the group that is passed over, and of the one in which `\htmlrtf` was set.
    ignored_from: Option<u64>,
    added_from: Option<u64>,
    after_star: bool,
}

impl Original {
    fn next(&mut self, input: &mut Ahead<'_>, output: &mut Vec<u8>) -> io::Result<bool> {
        let (bytes, start) = (input.peek(MAX_CONTROL)?, output.len());
        let length = match bytes.first() {
            None => return Ok(false),
            Some(b'{') => {
                self.depth += 1;
                1
            }
            Some(b'}') => {
                self.ignored_from.take_if(|depth| *depth == self.depth);
                self.added_from.take_if(|depth| *depth == self.depth);
                self.depth = self.depth.saturating_sub(1);
                1
            }
            Some(b'\\') => self.control(&Control::parse(bytes), output),
            Some(_) => {
                let text = &bytes[..bytes.len().min(PIECE)];
                let text = &text[..memchr::memchr3(b'{', b'}', b'\\', text).unwrap_or(text.len())];
                output.extend(text.iter().filter(|byte| !b"\r\n\0".contains(byte)));
                text.len()
            }
        };
        if self.ignored_from.or(self.added_from).is_some() {
            output.truncate(start);
        }
        input.consume(length);
        Ok(true)
    }

    /// Gives the length of `control`.
    fn control(&mut self, control: &Control<'_>, output: &mut Vec<u8>) -> usize {
        let after_star = std::mem::replace(&mut self.after_star, control.name == b"*");
        match (control.name, control.number) {
            (b"htmltag", _) => {}
            (b"htmlrtf", Some(0)) => self.added_from = None,
            (b"htmlrtf", _) => self.added_from = self.added_from.or(Some(self.depth)),
            (b"'", Some(byte)) => output.push(byte as u8),
            (b"\\" | b"{" | b"}", _) => output.extend_from_slice(control.name),
            (b"par" | b"line", _) => output.extend_from_slice(b"\r\n"),
            (b"tab", _) => output.push(b'\t'),
            _ if after_star || control.is_destination() => {
                self.ignored_from = self.ignored_from.or(Some(self.depth))
            }
            _ => {}
        }
        control.length
    }
}
