//! Signatures on what a container says about a member: `.cdb`. And the passwords that open one: `.pwdb`.

use std::ops::RangeInclusive;

use super::fault::{Fault, Parsed, malformed};
use super::fields::{info, leading, levels, range};
use super::{pcre, target};
use crate::object::KindSet;
use crate::signature::probe::{MemberTest, ObjectTest};
use crate::signature::{Condition, Origin, Password, Signature, Target};

const SHAPE: &str = "write `name:type:container size:name regex:packed size:size:encrypted:position:crc:*`";

pub fn parse(line: &[u8], origin: Origin) -> Parsed<'_, Signature> {
    let ([name, kind, container_size, file_name, packed_size, size, encrypted, position, crc, _], rest) =
        leading(line, SHAPE)?;
    levels(rest)?;
    let kinds = given(kind).map_or(Ok(KindSet::ALL), target::by_name)?;
    let test = MemberTest {
        name: given(file_name).map(pcre::name_regex).transpose()?,
        container_size: optional_range(container_size)?,
        packed_size: optional_range(packed_size)?,
        size: optional_range(size)?,
        position: optional_range(position)?,
        encrypted: given(encrypted).map(flag).transpose()?,
        crc32: given(crc).map(checksum).transpose()?,
    };
    let tests = [ObjectTest::Inside(vec![kinds]), ObjectTest::Member(Box::new(test))];
    let condition = Condition::all(tests.map(Condition::Object).into());
    Ok(Signature { info: info(name, origin)?, target: Target::ANY, patterns: Vec::new(), condition })
}

/// A password is tried on every kind of archive, whichever its line names.
pub fn password(line: &[u8]) -> Parsed<'_, Password> {
    let wrong = |cause, remedy| Fault::MalformedSecret { cause, remedy };
    match line.splitn(4, |&byte| byte == b';').collect::<Vec<_>>()[..] {
        [_, _, b"0", text] => Ok(Password::new(text)),
        [_, _, b"1", digits] => hex::decode(digits)
            .map(Password::new)
            .map_err(|_| wrong("the password is not in hex", "write two digits for each byte")),
        [_, _, _, _] => Err(wrong(
            "the third field does not say how the password is written",
            "write `0` for text or `1` for hex",
        )),
        _ => Err(wrong("this line has fewer than four fields", "write `name;Engine:81-255;0;password`")),
    }
}

fn given(field: &[u8]) -> Option<&[u8]> {
    Some(field).filter(|&field| !matches!(field, b"*" | b""))
}

fn optional_range(field: &[u8]) -> Parsed<'_, Option<RangeInclusive<u64>>> {
    given(field).map(|text| range(text, "this").map(|(min, max)| min..=max)).transpose()
}

fn flag(text: &[u8]) -> Parsed<'_, bool> {
    match text {
        b"0" | b"1" => Ok(text == b"1"),
        _ => {
            Err(malformed(text, "this does not say whether the member is encrypted", "write `0`, `1` or `*`"))
        }
    }
}

fn checksum(text: &[u8]) -> Parsed<'_, u32> {
    let value = std::str::from_utf8(text).ok().and_then(|digits| u32::from_str_radix(digits, 16).ok());
    value.ok_or_else(|| malformed(text, "this is not a CRC-32", "write it in hex, or `*`"))
}
