//! The excerpt for a PE file's certificates, and a check that boreal can follow their chains.

use std::ops::Range;

use super::Result;
use super::excerpt::Excerpt;
use super::pe::{Headers, directory};
use crate::engine::limits::MAX_CERTIFICATES;
use crate::object::fields::le;
use crate::object::{Source, Unexamined};

const INTEGER: u8 = 0x02;
const OCTET_STRING: u8 = 0x04;
const OBJECT_ID: u8 = 0x06;
const SEQUENCE: u8 = 0x30;
const SET: u8 = 0x31;
const CONSTRUCTED: u8 = 0x20;
/// The attributes that hold a countersignature: that of PKCS #9, and Microsoft's.
const COUNTERSIGNATURES: [&[u8]; 2] =
    [b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x06", b"\x2b\x06\x01\x04\x01\x82\x37\x03\x03\x01"];
/// The last byte of an identifier that names no attribute.
const UNASSIGNED: u8 = 0x7f;
const ENTRY_HEADER: usize = 8;

/// The headers, and right after them the certificates. boreal's digest of that is wrong at once,
/// and it finds no countersignatures, so it does no public-key arithmetic.
pub fn excerpt(source: &dyn Source, headers: &Headers) -> Result<Excerpt> {
    let table = headers.directory(directory::CERTIFICATES);
    if table.start == 0 || table.end > source.size() {
        return headers.excerpt(source, headers.end(), &[]);
    }
    // Entries are aligned within the file.
    let (start, size) = (headers.end().next_multiple_of(8) + table.start % 8, table.end - table.start);
    let mut excerpt = headers.excerpt(source, start + size, &[])?;
    excerpt.copy(source, table, start)?;
    headers.redirect(&mut excerpt, directory::CERTIFICATES, start, size);
    for at in check_chains(&mut excerpt, start..start + size)? {
        excerpt.bytes_mut()[at] = UNASSIGNED;
    }
    Ok(excerpt)
}

/// Refuses certificates that issue each other in a circle, which boreal would follow for ever.
/// Returns where the identifier of each countersignature ends.
pub fn check_chains(excerpt: &mut Excerpt, table: Range<u64>) -> Result<Vec<usize>> {
    let bytes = excerpt.bytes().get(..table.end as usize).unwrap_or_default();
    let (mut pending, mut entry) = (Vec::new(), table.start as usize);
    while let length @ 9.. = le(bytes, entry as u64, 4) as usize {
        pending
            .extend(elements(bytes, entry + ENTRY_HEADER..entry + length).next().map(|(_, inside)| inside));
        entry = (entry + length).next_multiple_of(8);
    }
    let mut countersignatures = Vec::new();
    while let Some(range) = pending.pop() {
        let children: Vec<_> = elements(bytes, range).collect();
        if let [(OBJECT_ID, id), (SET, _)] = children.as_slice()
            && COUNTERSIGNATURES.contains(&&bytes[id.clone()])
        {
            countersignatures.push(id.end - 1);
        }
        let links: Vec<_> = children.iter().filter_map(|(_, inside)| link(bytes, inside.clone())).collect();
        check_links(&links)?;
        let nested = children.into_iter().filter(|(tag, _)| tag & CONSTRUCTED != 0 || *tag == OCTET_STRING);
        pending.extend(nested.map(|(_, inside)| inside));
    }
    Ok(countersignatures)
}

/// A name's parts, in an order that does not depend on the encoding.
type Name<'a> = Vec<Vec<&'a [u8]>>;

/// The issuer and the subject, if these bytes are the inside of a certificate.
fn link(bytes: &[u8], certificate: Range<usize>) -> Option<(Name<'_>, Name<'_>)> {
    let (SEQUENCE, signed) = elements(bytes, certificate).next()? else { return None };
    let mut fields = elements(bytes, signed).take(6).skip_while(|(tag, _)| *tag != INTEGER);
    let name = |(_, name)| {
        let part = |(_, set)| {
            let mut values: Vec<_> = elements(bytes, set).map(|(_, value)| &bytes[value]).collect();
            values.sort_unstable();
            values
        };
        elements(bytes, name).map(part).collect()
    };
    Some((name(fields.nth(2)?), name(fields.nth(1)?)))
}

/// Follows each chain as boreal does: to the first certificate whose subject is the issuer.
fn check_links(links: &[(Name<'_>, Name<'_>)]) -> Result<()> {
    if links.len() > MAX_CERTIFICATES {
        return Err(Unexamined(format!("a signature in it has more than {MAX_CERTIFICATES} certificates")));
    }
    let parent = |(issuer, subject): &(Name<'_>, Name<'_>)| {
        links.iter().position(|(_, other)| other == issuer).filter(|_| issuer != subject)
    };
    let parents: Vec<_> = links.iter().map(parent).collect();
    let endless = |first| std::iter::successors(Some(first), |&at| parents[at]).nth(links.len()).is_some();
    if (0..links.len()).any(endless) {
        return Err(Unexamined("its certificates issue each other in a circle".into()));
    }
    Ok(())
}

/// The tag and the inside of each DER element in `range`, up to the first that is malformed.
fn elements(bytes: &[u8], mut range: Range<usize>) -> impl Iterator<Item = (u8, Range<usize>)> {
    std::iter::from_fn(move || {
        let [tag, first, rest @ ..] = bytes.get(range.clone())? else { return None };
        let digits = if *first < 0x80 { &[] } else { rest.get(..usize::from(first & 0x7f))? };
        let short = if digits.is_empty() { usize::from(*first) } else { 0 };
        let length =
            digits.iter().try_fold(short, |sum, &digit| Some(sum.checked_mul(256)? + usize::from(digit)))?;
        let start = range.start + 2 + digits.len();
        range.start = start.checked_add(length).filter(|&end| end <= range.end)?;
        Some((*tag, start..range.start))
    })
}
