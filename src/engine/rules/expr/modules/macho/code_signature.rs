//! The entitlements and certificates in a program's code signature.

use super::commands::{CODE_SIGNATURE, numbers};
use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::authenticode::{Certificate, Name, SignedData};
use crate::formats::executable::macho::MachO;
use crate::object::fields::be;

const ENTITLEMENTS: u64 = 0xfade_7171;
const SIGNED_DATA: u64 = 0xfade_0b01;
/// How many parts of a signature are looked at, and how many entitlements are kept. YARA-X stops there too.
const MAX_BLOBS: u64 = 256;
const MAX_ENTITLEMENTS: usize = 1000;

pub fn fields(program: &MachO, reader: &Reader<'_>) -> Data {
    let (mut entitlements, mut certificates) = (Vec::new(), Vec::new());
    let [start, size] = numbers(program, CODE_SIGNATURE)
        .filter(|[start, size]| start + size <= program.size())
        .unwrap_or_default();
    let part = |offset: u64, length: u64| {
        (offset + length <= size).then(|| program.exact(reader, start + offset, length))?
    };
    let number = |offset| part(offset, 4).map_or(0, |bytes| be(&bytes, 0, 4));
    for offset in (0..number(8).min(MAX_BLOBS)).map(|index| number(16 + 8 * index)) {
        let content = || part(offset + 8, number(offset + 4).saturating_sub(8)).unwrap_or_default();
        match number(offset) {
            ENTITLEMENTS => add_entitlements(&String::from_utf8_lossy(&content()), &mut entitlements),
            SIGNED_DATA => {
                certificates.extend(
                    SignedData::parse(&content()).iter().flat_map(|data| &data.certificates).map(certificate),
                );
            }
            _ => {}
        }
    }
    structure! { "entitlements" => array(entitlements), "certificates" => certificates }
}

/// Adds the keys of a property list, and the different texts of each of its arrays.
fn add_entitlements(list: &str, found: &mut Vec<String>) {
    let (mut depth, mut array_start) = (0usize, 0);
    for (tag, text) in list.split('<').filter_map(|piece| piece.split_once('>')) {
        match tag {
            _ if found.len() >= MAX_ENTITLEMENTS => return,
            "array" if depth == 0 => (depth, array_start) = (1, found.len()),
            "array" => depth += 1,
            "/array" => depth = depth.saturating_sub(1),
            _ if text.trim().is_empty() => {}
            _ => {
                let entities =
                    [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
                let text = entities
                    .iter()
                    .fold(text.to_owned(), |text, (entity, plain)| text.replace(entity, plain));
                if tag == "key" || (depth > 0 && !found[array_start..].contains(&text)) {
                    found.push(text);
                }
            }
        }
    }
}

fn certificate(certificate: &Certificate<'_>) -> Data {
    let shown = |name: Name<'_>| {
        name.attributes().iter().map(|group| group.join(" + ")).collect::<Vec<_>>().join(", ")
    };
    structure! {
        "issuer" => shown(certificate.issuer),
        "subject" => shown(certificate.subject),
        "is_self_signed" => certificate.issuer == certificate.subject,
    }
}
