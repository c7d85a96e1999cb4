//! X.509 certificates, and the chains that they form.

use super::der::{BIT_STRING, CONTEXT, Element, Elements, INTEGER, SEQUENCE};
use super::names::name_of;
use crate::object::fields::be;

/// The tags of UTF8String, PrintableString, TeletexString and IA5String.
const TEXT_TAGS: [u8; 4] = [0x0c, 0x13, 0x14, 0x16];

pub struct Certificate<'a> {
    pub whole: &'a [u8],
    /// From 1.
    pub version: u64,
    pub serial: &'a [u8],
    pub issuer: Name<'a>,
    pub subject: Name<'a>,
    pub not_before: Option<i64>,
    pub not_after: Option<i64>,
    /// The object identifier of the algorithm that it is signed with.
    pub algorithm: String,
    /// The part that its issuer signed.
    pub(super) signed: &'a [u8],
    pub(super) signature: &'a [u8],
    /// The content of its `SubjectPublicKeyInfo`.
    pub(super) key: &'a [u8],
}

/// A distinguished name, as it is encoded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Name<'a>(pub(super) &'a [u8]);

impl<'a> Certificate<'a> {
    pub(super) fn parse(element: Element<'a>) -> Option<Self> {
        let mut parts = element.children();
        let signed = parts.tagged(SEQUENCE)?;
        let mut fields = signed.children();
        let version = fields.inside(CONTEXT).and_then(|mut inside| inside.tagged(INTEGER));
        let serial = fields.tagged(INTEGER)?.content;
        fields.algorithm()?;
        let issuer = Name(fields.tagged(SEQUENCE)?.content);
        let mut validity = fields.inside(SEQUENCE)?;
        Some(Self {
            whole: element.whole,
            version: 1 + version.map_or(0, |number| be(number.content, 0, 1)),
            serial,
            issuer,
            not_before: validity.next()?.time(),
            not_after: validity.next()?.time(),
            subject: Name(fields.tagged(SEQUENCE)?.content),
            key: fields.tagged(SEQUENCE)?.content,
            algorithm: parts.algorithm()?,
            signed: signed.whole,
            // A bit string starts with the number of its unused bits.
            signature: parts.tagged(BIT_STRING)?.content.get(1..)?,
        })
    }
}

impl Name<'_> {
    /// Each attribute as `name=value`, grouped as they are stored. A value that is not text is in hex.
    pub fn attributes(self) -> Vec<Vec<String>> {
        let attribute = |pair: Element<'_>| {
            let mut parts = pair.children();
            let (oid, value) = (parts.oid()?, parts.next()?);
            Some(match str::from_utf8(value.content) {
                Ok(text) if TEXT_TAGS.contains(&value.tag) => format!("{}={text}", name_of(&oid)),
                _ => format!("{}=#{}", name_of(&oid), hex::encode(value.content)),
            })
        };
        Elements(self.0).map(|group| group.children().filter_map(attribute).collect()).collect()
    }
}

/// `first`, its issuer, that one's issuer, and so on. Certificates can issue each other in a circle, so
/// the chain ends at the first issuer that it has met before.
pub(super) fn chain<'c, 'a>(
    first: Option<&'c Certificate<'a>>,
    all: &'c [Certificate<'a>],
) -> Vec<&'c Certificate<'a>> {
    let mut chain = Vec::from_iter(first);
    while let Some(last) = chain.last().filter(|last| last.issuer != last.subject) {
        match all.iter().find(|candidate| candidate.subject == last.issuer) {
            Some(issuer) if chain.iter().all(|known| known.subject != issuer.subject) => chain.push(issuer),
            _ => break,
        }
    }
    chain
}

#[cfg(test)]
mod tests {
    use super::*;

    fn certificate(subject: &'static str, issuer: &'static str) -> Certificate<'static> {
        let (subject, issuer) = (Name(subject.as_bytes()), Name(issuer.as_bytes()));
        let (whole, serial, signed, signature, key, algorithm, not_before, not_after) = Default::default();
        Certificate {
            whole,
            version: 3,
            serial,
            issuer,
            subject,
            not_before,
            not_after,
            algorithm,
            signed,
            signature,
            key,
        }
    }

    #[test]
    fn a_chain_ends_at_a_root_a_gap_or_a_circle() {
        let pairs =
            [("leaf", "a"), ("a", "b"), ("b", "a"), ("orphan", "gone"), ("own", "root"), ("root", "root")];
        let all = pairs.map(|(subject, issuer)| certificate(subject, issuer));
        assert_eq!(all.each_ref().map(|first| chain(Some(first), &all).len()), [3, 2, 2, 1, 2, 1]);
    }
}
