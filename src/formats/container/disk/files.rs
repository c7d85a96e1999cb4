//! Hands over the files of an image, each content once.
//!
//! Files that do not overlap cannot hold more than the image does, so no more is handed over. That
//! also keeps an image that contains itself from multiplying at each level.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::Read;

use super::region::Region;
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::Source;

pub struct Files {
    bytes_left: u64,
    /// Hashes of the regions handed over, under a key that no image can know.
    seen: HashSet<u64>,
    hasher: RandomState,
    /// Where boot images and partitions start that no file has started at so far.
    pub unclaimed: HashSet<u64>,
}

impl Files {
    pub fn new(image_size: u64) -> Self {
        Self {
            bytes_left: image_size,
            seen: HashSet::new(),
            hasher: RandomState::new(),
            unclaimed: HashSet::new(),
        }
    }

    /// Hands over a file that is stored as it is.
    pub fn visit(
        &mut self,
        name: Vec<u8>,
        region: Result<Region<'_>, Fault>,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        match region {
            Ok(region) => {
                let member = Member {
                    verbatim: region.stored() == region.size(),
                    ..Member::stored(name, region.size())
                };
                self.visit_decoded(member, &region, region.content(), visitor)
            }
            Err(Fault::Overlap) => Err(Fault::Overlap),
            Err(fault) => Part::declare(visitor, Member::named(name)).refuse(fault),
        }
    }

    /// Hands over a file whose `content` is made from `region`.
    pub fn visit_decoded(
        &mut self,
        member: Member,
        region: &Region<'_>,
        mut content: impl Read,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        if region.stored() > 0 && !self.seen.insert(self.hasher.hash_one((region.identity(), member.size))) {
            return visitor.alias(&member);
        }
        let part = Part::declare(visitor, member);
        let Some(left) = self.bytes_left.checked_sub(region.stored()) else {
            return part.refuse(Fault::Overlap);
        };
        self.bytes_left = left;
        if let Some(start) = region.first_offset() {
            self.unclaimed.remove(&start);
        }
        part.decode(&mut content).map(drop)
    }
}
