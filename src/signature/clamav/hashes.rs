//! Hash signatures and allow-lists.

use super::fault::{Fault, Parsed, malformed};
use super::fields::{info, leading, levels, number};
use super::target::EVERYTHING;
use crate::signature::{Allow, Digest, HashScope, HashSignature, Origin};

pub fn signature(line: &[u8], scope: HashScope, origin: Origin) -> Parsed<'_, HashSignature> {
    let ([digest_text, size_text, name], rest) = match scope {
        HashScope::PeSection => {
            let ([size, digest, name], rest) = leading(line, "write `size:hash:name`")?;
            ([digest, size, name], rest)
        }
        _ => leading(line, "write `hash:size:name`")?,
    };
    levels(rest)?;
    let (digest, size) = (digest(digest_text)?, size(size_text)?);
    if scope == HashScope::PeImports && !matches!(digest, Digest::Md5(_)) {
        return Err(Fault::Unsupported("import hashes other than MD5"));
    }
    Ok(HashSignature { info: info(name, origin)?, target: EVERYTHING, scope, digest, size })
}

pub fn allowed_file(line: &[u8]) -> Parsed<'_, Allow> {
    let ([digest_text, size_text, _], rest) = leading(line, "write `hash:size:name`")?;
    levels(rest)?;
    Ok(Allow::File(digest(digest_text)?, size(size_text)?))
}

/// `name`, `name:md5` or `file:line:name`.
pub fn ignored_name(line: &[u8]) -> Parsed<'_, Allow> {
    match line.split(|&byte| byte == b':').collect::<Vec<_>>()[..] {
        [name] | [_, _, name] => {
            let name = info(name.strip_suffix(b".UNOFFICIAL").unwrap_or(name), Origin::ClamAv)?.name;
            Ok(Allow::Name(name))
        }
        // Ignoring by the name alone would also silence the corrected signature.
        [_, _] => Err(Fault::Unsupported("ignore entries with a checksum")),
        _ => Err(malformed(line, "this line has too many fields", "write one signature name on a line")),
    }
}

fn digest(text: &[u8]) -> Parsed<'_, Digest> {
    Digest::from_hex(text)
        .ok_or_else(|| malformed(text, "this is not a hash", "write 32, 40 or 64 hex digits"))
}

fn size(text: &[u8]) -> Parsed<'_, Option<u64>> {
    if text == b"*" { Ok(None) } else { number(text, "the size").map(Some) }
}
