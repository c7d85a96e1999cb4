//! The files of MS-DOS's `COMPRESS.EXE`, whose names end in `_`.

use std::io::{BufRead, Read};

use super::ahead::Ahead;
use super::lzss::{Lzss, Variant};
use super::pieces::decoded;
use super::{Fault, Member, Visited, Visitor};
use crate::object::fields::le;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let size = le(&Ahead::new(input).array::<14>()?, 10, 4);
    // Extractors go on to the end of the file whatever size is stated. Inside a host there is no such end.
    let most = if visitor.takes_trailing_data() { u64::MAX } else { size };
    let mut content = decoded(input, Lzss::new(Variant::Szdd)).take(most);
    let visited = visitor.member(&Member { size: Some(size), ..Member::named("<szdd>") }, &mut content)?;
    if visited == Visited::Whole && most - content.limit() < size { Err(Fault::truncated()) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, mutations};
    use crate::object::Kind;

    #[test]
    fn all_is_decoded_whatever_size_is_stated() {
        let sample = include_bytes!("../../../tests/data/streams/text.szdd");
        let stating = |size: u32| {
            Collected::of(Kind::Szdd, &[&sample[..10], &size.to_le_bytes(), &sample[14..]].concat())
        };
        stating(1000).assert_holds(&[TEXT]);
        stating(5).assert_holds(&[TEXT]);
        assert_eq!(stating(1001).faults, [Fault::truncated()]);
        mutations(sample, 200, |bytes| drop(Collected::of(Kind::Szdd, bytes)));
    }
}
