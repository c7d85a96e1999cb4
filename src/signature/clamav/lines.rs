//! Reads a database a line at a time, since the largest are hundreds of megabytes.

use std::io::{self, BufRead, BufReader, Read};

use super::fault::Fault;
use super::syntax::Syntax;
use crate::signature::{Origin, Place, Sink, decode};

const MAX_LINE_BYTES: u64 = 16 << 20;
/// A file in UTF-16, or with CR alone between its lines, is converted whole.
const MAX_CONVERTED_BYTES: u64 = 1 << 30;
const SNIFFED_BYTES: u64 = 64 << 10;

pub fn read(
    source: &mut dyn Read,
    syntax: Syntax,
    file: &str,
    origin: Origin,
    sink: &mut dyn Sink,
) -> io::Result<()> {
    match syntax {
        Syntax::Settings => return Ok(()),
        Syntax::UnsupportedFile(reason) => {
            let name = file.rsplit('/').next().unwrap_or(file).as_bytes();
            sink.problem(Fault::Unsupported(reason).into_problem(Place { file, line: 0 }, b"", name));
            return Ok(());
        }
        _ => {}
    }
    let head = decoded_head(source)?;
    let mut reader = BufReader::with_capacity(SNIFFED_BYTES as usize, head.chain(source));
    let mut buffer = Vec::new();
    for line in 1.. {
        buffer.clear();
        match (&mut reader).take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut buffer)? as u64 {
            0 => break,
            length if length > MAX_LINE_BYTES => {
                return Err(io::Error::other(format!(
                    "line {line} is longer than {} MiB",
                    MAX_LINE_BYTES >> 20
                )));
            }
            _ => {}
        }
        let (text, place) = (trimmed(&buffer), Place { file, line });
        if text.first().is_none_or(|&first| first == b'#') {
            continue;
        }
        match syntax.parse(text, origin) {
            Ok(entry) => entry.into_iter().for_each(|entry| sink.entry(place, entry)),
            Err(fault) => sink.problem(fault.into_problem(place, text, syntax.name_in(text))),
        }
    }
    Ok(())
}

/// The start of the file as it is, or all of it converted if it is not in lines of bytes.
fn decoded_head(source: &mut dyn Read) -> io::Result<io::Cursor<Vec<u8>>> {
    let mut head = Vec::new();
    source.take(SNIFFED_BYTES).read_to_end(&mut head)?;
    if head.contains(&0) || head.contains(&b'\r') && !head.contains(&b'\n') {
        if source.take(MAX_CONVERTED_BYTES).read_to_end(&mut head)? as u64 == MAX_CONVERTED_BYTES {
            return Err(io::Error::other(
                "it is too large to convert; save it as UTF-8 with LF line endings",
            ));
        }
        head = decode::lines(&head).into_bytes();
    }
    Ok(io::Cursor::new(head))
}

/// Files that were joined with `cat` can have a byte-order mark on any line.
fn trimmed(mut line: &[u8]) -> &[u8] {
    while let Some(rest) = line.strip_prefix(b"\xef\xbb\xbf") {
        line = rest;
    }
    line.strip_suffix(b"\x1a").unwrap_or(line).trim_ascii()
}
