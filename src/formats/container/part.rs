//! A part that a format declares, which cannot be passed over in silence.

use std::io::Read;

use super::{Fault, Member, Visited, Visitor};

/// A declared part whose content is still owed to the visitor.
///
/// Make one as soon as the format says that the part exists, before working out how to decode it.
/// If an early `return`, a `continue` or a `?` then drops it, the part is reported as unread.
#[must_use = "decode it, refuse it or say that it has no content"]
pub struct Part<'v> {
    /// What is known about it so far.
    pub member: Member,
    visitor: &'v mut dyn Visitor,
    is_owed: bool,
}

impl<'v> Part<'v> {
    pub fn declare(visitor: &'v mut dyn Visitor, member: Member) -> Self {
        Self { member, visitor, is_owed: true }
    }

    /// The visitor, for its limits and passwords.
    pub fn visitor(&mut self) -> &mut dyn Visitor {
        self.visitor
    }

    /// Hands over the content.
    pub fn decode(mut self, content: &mut dyn Read) -> Result<Visited, Fault> {
        self.is_owed = false;
        self.visitor.member(&self.member, content)
    }

    /// Hands over the content, or else the reason why there is no decoder for it.
    pub fn decode_or_refuse(self, content: Result<impl Read, Fault>) -> Result<Visited, Fault> {
        match content {
            Ok(mut content) => self.decode(&mut content),
            Err(fault) => self.refuse(fault).map(|()| Visited::Part),
        }
    }

    /// Says why the content cannot be had.
    pub fn refuse(mut self, fault: Fault) -> Result<(), Fault> {
        self.is_owed = false;
        self.visitor.unreadable(&self.member, fault)
    }

    /// Says that the format gives the part no bytes, as with a directory or a device.
    pub fn has_no_content(mut self) {
        self.is_owed = false;
    }
}

impl Drop for Part<'_> {
    fn drop(&mut self) {
        if self.is_owed && !std::thread::panicking() {
            // A request to stop is repeated at the reader's next call.
            let _ = self.visitor.unreadable(&self.member, Fault::damaged("it could not be read"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::Collected;
    use super::*;

    #[test]
    fn only_a_dropped_or_refused_part_is_a_fault() {
        let mut found = Collected::default();
        Part::declare(&mut found, Member::named("read")).decode(&mut &b"text"[..]).unwrap();
        Part::declare(&mut found, Member::named("folder")).has_no_content();
        assert_eq!((found.contents(), found.faults.len()), (vec![&b"text"[..]], 0));

        let mut locked = Part::declare(&mut found, Member::named("locked"));
        assert!(locked.visitor().passwords().is_empty());
        locked.decode_or_refuse(Err::<&[u8], _>(Fault::Encrypted)).unwrap();
        drop(Part::declare(&mut found, Member::named("forgotten")));
        assert_eq!(found.faults, [Fault::Encrypted, Fault::damaged("it could not be read")]);
    }
}
