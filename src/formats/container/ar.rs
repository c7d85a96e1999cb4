//! ar, with GNU's and BSD's long names: static libraries and Debian packages.

use std::io::{BufRead, Read};

use super::ahead::Ahead;
use super::search::Slack;
use super::{Fault, Member, Visitor};
use crate::object::fields::{in_radix, until_nul};

const HEADER: usize = 60;
/// The most that is kept of the table of long names. Members beyond it are named by their offset in it.
const MAX_NAMES: u64 = 4 << 20;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut long_names) = (Ahead::new(input), Vec::new());
    input.skip(b"!<arch>\n".len() as u64)?;
    loop {
        input.skip_while(|byte| byte == b'\n')?;
        let header = match input.peek(HEADER)? {
            [] => return Ok(()),
            bytes => bytes.get(..HEADER).ok_or_else(Fault::truncated)?.to_vec(),
        };
        let Some(mut size) = in_radix(header[48..58].trim_ascii(), 10).filter(|_| header.ends_with(b"`\n"))
        else {
            visitor.problem(Fault::damaged("a member has no header"));
            return input.visit_rest(visitor);
        };
        input.consume(HEADER);
        let name = match header[..16].trim_ascii_end() {
            b"//" => {
                long_names = input.bytes_of(size.min(MAX_NAMES))?;
                Slack::pass(&mut long_names.as_slice().chain(&mut input), size, visitor)?;
                continue;
            }
            [b'#', b'1', b'/', digits @ ..] => {
                let length = in_radix(digits, 10).unwrap_or(0).min(size);
                size -= length;
                let name = input.bytes_of(length.min(MAX_NAMES))?;
                Slack::pass(&mut name.as_slice().chain(&mut input), length, visitor)?;
                until_nul(&name).to_vec()
            }
            b"/" | b"/SYM64/" => b"<symbols>".to_vec(),
            short => {
                let long =
                    short.strip_prefix(b"/").and_then(|at| long_names.get(in_radix(at, 10)? as usize..));
                let name =
                    long.and_then(|rest| rest.split(|byte| b"\n\0".contains(byte)).next()).unwrap_or(short);
                name.strip_suffix(b"/").unwrap_or(name).to_vec()
            }
        };
        input.visit(visitor, &Member::stored(name, size), size)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, mutations};
    use crate::object::Kind;

    fn entry(name: &str, content: &[u8]) -> Vec<u8> {
        let header = format!("{name:48}{:<10}`\n", content.len());
        [header.as_bytes(), content, &b"\n"[..content.len() % 2]].concat()
    }

    #[test]
    fn names_of_every_kind_are_read() {
        let entries = [
            entry("//", b"a long name/\n"),
            entry("/0", b"1"),
            entry("#1/4", b"bsd\x002"),
            entry("c/", TEXT),
        ];
        let sample = [b"!<arch>\n", &entries.concat()[..]].concat();
        let found = Collected::of(Kind::Ar, &sample);
        found.assert_holds(&[b"1", b"2", TEXT]);
        assert_eq!(found.names(), ["a long name", "bsd", "c"]);
        mutations(&sample[..300], 300, |bytes| drop(Collected::of(Kind::Ar, bytes)));

        let found = Collected::of(Kind::Ar, &[&sample, TEXT].concat());
        assert_eq!(
            (found.contents()[3], &found.faults[..]),
            (TEXT, &[Fault::damaged("a member has no header")][..])
        );
    }
}
