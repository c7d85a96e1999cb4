//! Undoes a stream's filters. An image codec ends the chain: what it is given is a file of its own.

use std::io::{self, BufRead, Read};

use weezl::{BitOrder, LzwStatus};

use super::syntax::Value;
use crate::formats::container::Fault;
use crate::formats::container::encodings::{Hex, Until};
use crate::formats::container::pieces::{Decode, decoded, pieces};

pub(super) type Content<'a> = Box<dyn BufRead + 'a>;

const MAX_FILTERS: usize = 8;
const MAX_ROW: u64 = 1 << 20;
/// What a filter may give the next, as a multiple of the stored size. The scan's limits see only
/// the last one's output.
const MAX_INNER_RATIO: u64 = 1100;

pub(super) fn decode<'a>(
    mut content: Content<'a>,
    dictionary: &Value,
    size: u64,
) -> Result<Content<'a>, Fault> {
    let either = |long, short| {
        [long, short].map(|key| dictionary.get(key)).into_iter().find(|&value| *value != Value::Other)
    };
    let filters = either("Filter", "F").map_or(&[][..], Value::items);
    let parameters = either("DecodeParms", "DP").map_or(&[][..], Value::items);
    if filters.len() > MAX_FILTERS {
        return Err(Fault::Unsupported(format!("more than {MAX_FILTERS} PDF filters on one stream")));
    }
    // No signature is about pixels or cross-references, so their prediction stays.
    let is_plain = !dictionary.get("Subtype").is_name("Image") && !dictionary.get("Type").is_name("XRef");
    for (index, filter) in filters.iter().enumerate() {
        let parameters = parameters.get(index).unwrap_or(&Value::Other);
        if index > 0 {
            content = at_most(content, size.saturating_mul(MAX_INNER_RATIO));
        }
        content = match filter.bytes() {
            b"FlateDecode" | b"Fl" => inflated(content)?,
            b"LZWDecode" | b"LZW" => lzw(content, parameters.get("EarlyChange").natural() != Some(0)),
            b"ASCIIHexDecode" | b"AHx" => {
                Box::new(decoded(decoded(content, Until(|byte| byte == b'>')), Hex::default()))
            }
            b"ASCII85Decode" | b"A85" => Box::new(decoded(content, Ascii85::default())),
            b"RunLengthDecode" | b"RL" => Box::new(decoded(content, RunLength::default())),
            b"Crypt" => content,
            b"DCTDecode" | b"DCT" | b"JPXDecode" | b"CCITTFaxDecode" | b"CCF" | b"JBIG2Decode" => break,
            // A filter that is given by reference is nearly always this one.
            [] if matches!(content.fill_buf()?, [0x78, ..]) => inflated(content)?,
            name => return Err(Fault::Unsupported(format!("PDF filter {}", name.escape_ascii()))),
        };
        if parameters.get("Predictor").natural() >= Some(10) && (is_plain || index + 1 < filters.len()) {
            content = unpredicted(content, parameters)?;
        }
    }
    Ok(content)
}

fn at_most(input: Content<'_>, most: u64) -> Content<'_> {
    let mut input = input.take(most);
    Box::new(pieces(move |output| match input.by_ref().take(32 << 10).read_to_end(output)? {
        0 if input.limit() == 0 => Err(Fault::damaged("its filters expand too much").into()),
        count => Ok(count > 0),
    }))
}

/// Viewers ignore the checksum and a missing end, and so writers get them wrong.
fn inflated(mut input: Content<'_>) -> io::Result<Content<'_>> {
    input.by_ref().take(2).read_to_end(&mut Vec::new())?;
    let mut decoder = flate2::bufread::DeflateDecoder::new(input);
    Ok(Box::new(pieces(move |output| match decoder.by_ref().take(32 << 10).read_to_end(output) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
        result => result.map(|count| count > 0),
    })))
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

/// PNG's prediction: each row starts with the number of the rule that guessed its bytes.
fn unpredicted<'a>(input: Content<'a>, parameters: &Value) -> Result<Content<'a>, Fault> {
    let number = |key, default| parameters.get(key).natural().unwrap_or(default);
    let pixel_bits = number("Colors", 1).saturating_mul(number("BitsPerComponent", 8));
    let length = pixel_bits.saturating_mul(number("Columns", 1)).div_ceil(8);
    if !(1..=MAX_ROW).contains(&length) {
        return Err(Fault::damaged("a predictor's rows are impossible"));
    }
    let (mut input, step, mut above) = (input, pixel_bits.div_ceil(8) as usize, Vec::new());
    Ok(Box::new(pieces(move |row| {
        if input.by_ref().take(length + 1).read_to_end(row)? == 0 {
            return Ok(false);
        }
        let rule = row.remove(0);
        above.resize(row.len(), 0);
        for at in 0..row.len() {
            let earlier = |bytes: &[u8]| at.checked_sub(step).map_or(0, |at| i16::from(bytes[at]));
            let (left, up, corner) = (earlier(row), i16::from(above[at]), earlier(&above));
            let guess = match rule {
                1 => left,
                2 => up,
                3 => (left + up) / 2,
                4 => [left, up, corner]
                    .into_iter()
                    .min_by_key(|near| (left + up - corner - near).abs())
                    .unwrap_or(0),
                _ => 0,
            };
            row[at] = row[at].wrapping_add(guess as u8);
        }
        above.clone_from(row);
        Ok(true)
    })))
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
