//! Undoes a stream's filters. An image codec ends the chain: what it is given is a file of its own.

use std::io::{self, BufRead, Read};

use weezl::{BitOrder, LzwStatus};

use super::predictor::Predictor;
use super::syntax::is_space;
use super::value::Value;
use crate::formats::container::Fault;
use crate::formats::container::encodings::{Hex, Until, inflated};
use crate::formats::container::pieces::{Decode, decoded, pieces};

pub(super) type Content<'a> = Box<dyn BufRead + 'a>;

pub(super) const MAX_FILTERS: usize = 8;
/// What a filter may give the next, as a multiple of the stored size. The scan's limits see only
/// the last one's output.
const MAX_INNER_RATIO: u64 = 1100;

/// A stream's filters and their parameters, with no references left.
pub(super) struct Filters {
    pub names: Value,
    pub parameters: Value,
    /// Whether a predictor of the last filter is undone.
    pub predicts: bool,
}

impl Filters {
    fn steps(&self) -> impl Iterator<Item = (&[u8], &Value)> {
        let (names, parameters) = (self.names.items(), self.parameters.items());
        names.iter().enumerate().map(move |(index, name)| {
            // A lone dictionary is meant for whichever filter takes one.
            let is_lone = matches!(self.parameters, Value::Dictionary(_));
            (name.bytes(), parameters.get(if is_lone { 0 } else { index }).unwrap_or(&Value::Null))
        })
    }

    pub fn has_predictor(&self) -> bool {
        self.steps().last().is_some_and(|(_, parameters)| parameters.get("Predictor").natural() > Some(1))
    }

    /// The crypt filter that the stream names for itself.
    pub fn crypt_filter(&self) -> Option<&[u8]> {
        let (_, parameters) = self.steps().find(|(name, _)| *name == b"Crypt")?;
        Some(if parameters.has("Name") { parameters.get("Name").bytes() } else { b"Identity" })
    }

    /// An image codec whose output is something other than the pixels of an image.
    pub fn misused_codec(&self, is_image: bool) -> Option<Fault> {
        let (index, (name, _)) = self.steps().enumerate().find(|(_, (name, _))| is_image_codec(name))?;
        let is_file = matches!(name, b"DCTDecode" | b"DCT" | b"JPXDecode");
        let is_fine = index + 1 == self.names.items().len() && (is_image || is_file);
        (!is_fine).then(|| Fault::Unsupported(format!("PDF filter {} outside an image", name.escape_ascii())))
    }

    /// Decodes `size` stored bytes.
    pub fn decode<'a>(&self, mut content: Content<'a>, size: u64) -> Result<Content<'a>, Fault> {
        let count = self.names.items().len();
        if count > MAX_FILTERS {
            return Err(Fault::Unsupported(format!("more than {MAX_FILTERS} PDF filters on one stream")));
        }
        for (index, (name, parameters)) in
            self.steps().take_while(|(name, _)| !is_image_codec(name)).enumerate()
        {
            if index > 0 {
                content = at_most(content, size.saturating_mul(MAX_INNER_RATIO));
            }
            content = undo(name, parameters, content)?;
            let may_predict = matches!(name, b"FlateDecode" | b"Fl" | b"LZWDecode" | b"LZW");
            if may_predict
                && (self.predicts || index + 1 < count)
                && let Some(predictor) = Predictor::from_parameters(parameters)?
            {
                content = Box::new(predictor.undo(content));
            }
        }
        Ok(content)
    }
}

fn is_image_codec(name: &[u8]) -> bool {
    matches!(name, b"DCTDecode" | b"DCT" | b"JPXDecode" | b"CCITTFaxDecode" | b"CCF" | b"JBIG2Decode")
}

fn undo<'a>(name: &[u8], parameters: &Value, content: Content<'a>) -> Result<Content<'a>, Fault> {
    Ok(match name {
        b"FlateDecode" | b"Fl" => Box::new(inflated(past_zlib_header(content)?)),
        b"LZWDecode" | b"LZW" => lzw(content, parameters.get("EarlyChange").natural() != Some(0)),
        b"ASCIIHexDecode" | b"AHx" => {
            Box::new(decoded(decoded(content, Until(|byte| byte == b'>')), Hex::default()))
        }
        b"ASCII85Decode" | b"A85" => Box::new(decoded(content, Ascii85::default())),
        b"RunLengthDecode" | b"RL" => Box::new(decoded(content, RunLength::default())),
        b"Crypt" => content,
        name if name.ends_with(b"Decode") && name.iter().all(u8::is_ascii_alphanumeric) => {
            return Err(Fault::Unsupported(format!("PDF filter {}", name.escape_ascii())));
        }
        name => return Err(Fault::damaged(format!("{} is not the name of a filter", name.escape_ascii()))),
    })
}

fn at_most(input: Content<'_>, most: u64) -> Content<'_> {
    let mut input = input.take(most);
    Box::new(pieces(move |output| match input.by_ref().take(32 << 10).read_to_end(output)? {
        0 if input.limit() == 0 => Err(Fault::damaged("its filters expand too much").into()),
        count => Ok(count > 0),
    }))
}

/// Writers leave a line end in front of the header, or the header out.
fn past_zlib_header(mut input: Content<'_>) -> io::Result<Content<'_>> {
    const WINDOW: u64 = 16;
    let mut head = Vec::new();
    input.by_ref().take(WINDOW).read_to_end(&mut head)?;
    let spaces = head.iter().take_while(|&&byte| is_space(byte)).count();
    let start = match head[spaces..] {
        [] => spaces,
        [method, _, ..] if method & 0x8f == 8 => spaces + 2,
        _ => 0,
    };
    Ok(Box::new(io::Cursor::new(head.split_off(start)).chain(input)))
}

fn lzw(mut input: Content<'_>, changes_early: bool) -> Content<'_> {
    let mut decoder = match changes_early {
        true => weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8),
        false => weezl::decode::Decoder::new(BitOrder::Msb, 8),
    };
    Box::new(pieces(move |output| {
        output.resize(16 << 10, 0);
        let bytes = input.fill_buf().inspect_err(|_| output.clear())?;
        let step = decoder.decode_bytes(bytes, output);
        input.consume(step.consumed_in);
        output.truncate(step.consumed_out);
        let has_progress = step.consumed_in + step.consumed_out > 0;
        Ok(!matches!(step.status.map_err(io::Error::other)?, LzwStatus::Done) && has_progress)
    }))
}

#[derive(Default)]
struct Ascii85(Vec<u8>);

impl Decode for Ascii85 {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for (at, &byte) in input.iter().enumerate() {
            match byte {
                b'~' => return Some(at),
                b'z' => output.extend([0; 4]),
                b'!'..=b'u' => self.0.push(byte - b'!'),
                _ => {}
            }
            if self.0.len() == 5 {
                self.finish(output);
            }
        }
        None
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        let count = self.0.len().saturating_sub(1);
        self.0.resize(5, 84);
        let number =
            self.0.drain(..).fold(0u32, |number, digit| number.wrapping_mul(85).wrapping_add(digit.into()));
        output.extend(&number.to_be_bytes()[..count]);
    }
}

#[derive(Default)]
struct RunLength {
    literals: u8,
    repeats: usize,
}

impl Decode for RunLength {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for (at, &byte) in input.iter().enumerate() {
            match byte {
                _ if self.repeats > 0 => {
                    output.extend(std::iter::repeat_n(byte, std::mem::take(&mut self.repeats)))
                }
                _ if self.literals > 0 => {
                    self.literals -= 1;
                    output.push(byte);
                }
                0..128 => self.literals = byte + 1,
                128 => return Some(at),
                _ => self.repeats = 257 - usize::from(byte),
            }
        }
        None
    }
}
