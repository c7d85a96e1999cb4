//! cpio: binary in either byte order, odc, newc and crc.

use std::io::BufRead;

use super::ahead::Ahead;
use super::search::Slack;
use super::{Fault, Member, Visitor};
use crate::object::fields::{be, in_radix, le, until_nul};

const LONGEST_HEADER: usize = 110;
/// A longer name is cut, and searched for wrapped content.
const LONGEST_USUAL_NAME: u64 = 2048;
/// The entries of an RPM's payload that leave their names and sizes to the package's header.
pub(super) const STRIPPED_MAGIC: &[u8] = b"07070X";

struct Header {
    length: u64,
    name_length: u64,
    size: u64,
    alignment: u64,
}

fn header(bytes: &[u8]) -> Option<Header> {
    let text = |from: usize, length: usize, radix| in_radix(bytes.get(from..from + length)?, radix);
    let binary = |word: fn(&[u8], u64, usize) -> u64| {
        let size = word(bytes, 22, 2) << 16 | word(bytes, 24, 2);
        Header { length: 26, name_length: word(bytes, 20, 2), size, alignment: 2 }
    };
    Some(match bytes.get(..6)? {
        b"070701" | b"070702" => {
            Header { length: 110, name_length: text(94, 8, 16)?, size: text(54, 8, 16)?, alignment: 4 }
        }
        b"070707" => {
            Header { length: 76, name_length: text(59, 6, 8)?, size: text(65, 11, 8)?, alignment: 1 }
        }
        [0xc7, 0x71, ..] => binary(le),
        [0x71, 0xc7, ..] => binary(be),
        _ => return None,
    })
}

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut after_trailer) = (Ahead::new(input), false);
    // An initramfs is several archives in a row.
    while let Some(Header { length, name_length, size, alignment }) = header(input.peek(LONGEST_HEADER)?) {
        input.skip(length)?;
        let name_length = (length + name_length).next_multiple_of(alignment) - length;
        let name = input.peek(LONGEST_USUAL_NAME as usize)?;
        let name = name[..name.len().min(name_length.min(LONGEST_USUAL_NAME) as usize)].to_vec();
        if name_length > LONGEST_USUAL_NAME {
            Slack::pass(&mut input, name_length, visitor)?;
        } else {
            input.skip(name_length)?;
        }
        let name = until_nul(&name);
        after_trailer = name == b"TRAILER!!!";
        if size > 0 {
            input.visit(visitor, &Member::stored(name, size), size)?;
        }
        input.skip_while(|byte| byte == 0)?;
    }
    if input.peek(LONGEST_HEADER)?.starts_with(STRIPPED_MAGIC) {
        visitor.problem(Fault::Unsupported("an RPM's payload without its list of files".into()));
        input.consume(STRIPPED_MAGIC.len());
    } else if !after_trailer {
        let is_cut = input.peek(LONGEST_HEADER)?.len() < LONGEST_HEADER;
        visitor.problem(if is_cut { Fault::truncated() } else { Fault::damaged("a member has no header") });
    }
    input.visit_rest(visitor)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, gunzip, mutations};
    use crate::object::Kind;

    #[test]
    fn every_variant_is_read_and_a_cut_is_reported() {
        let samples: [&[u8]; 4] = [
            include_bytes!("../../../tests/data/streams/bin.cpio.gz"),
            include_bytes!("../../../tests/data/streams/odc.cpio.gz"),
            include_bytes!("../../../tests/data/streams/newc.cpio.gz"),
            include_bytes!("../../../tests/data/streams/crc.cpio.gz"),
        ];
        for sample in samples.map(gunzip) {
            let found = Collected::of(Kind::Cpio, &[&sample, &sample, &b"rest"[..]].concat());
            found.assert_holds(&[TEXT, TEXT, b"rest"]);
            assert_eq!(found.names()[0], "text");
            assert_eq!(Collected::of(Kind::Cpio, &sample[..500]).faults[0], Fault::truncated());
            mutations(&sample, 100, |bytes| drop(Collected::of(Kind::Cpio, bytes)));
        }
    }

    #[test]
    fn a_stripped_payload_alone_is_scanned_and_reported() {
        let found = Collected::of(Kind::Cpio, b"07070X00000000\0\0content");
        assert!(
            found.contents()[0].ends_with(b"content") && matches!(found.faults[..], [Fault::Unsupported(_)])
        );
    }
}
