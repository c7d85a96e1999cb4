//! The `.Z` files of Unix `compress`.

use std::io::BufRead;

use super::codec::streamed;
use super::{Fault, Member, Visitor};

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    visitor.member(&Member::named("<compress>"), &mut streamed(input, compcol::lzw::Decoder::new())).map(drop)
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, patched, sample, text};

    #[test]
    fn it_decodes_and_reports_codes_that_cannot_be() {
        let found = open(&sample("text.Z"));
        assert!(found.contents() == [text()] && found.faults.is_empty());
        assert!(open(&patched(&sample("text.Z"), b"\x1f\x9d", 5, b"\xff\xff\xff")).is_damaged());
        mutate("text.Z", 50);
    }
}
