//! A script that Microsoft's Script Encoder has enciphered, as in `.jse` and `.vbe` files.

use std::io::{BufRead, Read};

use super::ahead::Ahead;
use super::pieces::{Decode, decoded};
use super::search::Evidence;
use super::{Fault, Member, Visitor};
use crate::formats::content::script_encoder::{Decoder, HEADER_BYTES, START, stated_length};

pub(super) fn confirm(header: &[u8]) -> Evidence {
    Evidence::confirmed_if(header.get(START.len()..).and_then(stated_length).is_some())
}

/// The script is handed over in a `script` element, as ClamAV does, so that signatures for HTML apply.
pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let header = Ahead::new(input).array::<{ START.len() + HEADER_BYTES }>()?;
    let length =
        stated_length(&header[START.len()..]).ok_or_else(|| Fault::damaged("its length is not base64"))?;
    let mut page = (&b"<script>"[..]).chain(decoded(input, Decoder::new(length))).chain(&b"</script>"[..]);
    visitor.member(&Member::encoded("<encoded script>"), &mut page).map(drop)
}

impl Decode for Decoder {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        let last = input.iter().position(|&byte| {
            output.extend(self.push(byte));
            self.is_done()
        });
        last.map(|last| last + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Collected, mutations};
    use super::*;
    use crate::formats::content::script_encoder::encode;
    use crate::object::Kind;

    #[test]
    fn a_block_becomes_a_script_element() {
        let block = encode(b"WScript.Echo \"a <mark>\"\r\n");
        assert_eq!(confirm(&block), Evidence::Confirmed);
        assert_eq!(confirm(b"#@~^ is how one starts"), Evidence::None);
        let found = Collected::of(Kind::EncodedScript, &block);
        assert_eq!(found.contents(), [b"<script>WScript.Echo \"a <mark>\"\r\n</script>"]);
        mutations(&block, 200, |damaged| {
            assert!(Collected::of(Kind::EncodedScript, damaged).members.len() <= 1)
        });
    }
}
