//! Signatures of one body: `.db` and `.ndb`.

use super::body::{self, Modifiers};
use super::fault::{Fault, Parsed, malformed};
use super::fields::{anchor, info, leading, levels, split_once};
use super::target;
use crate::signature::{Anchor, BytePattern, Condition, Counting, Info, Origin, Pattern, Signature, Target};

pub fn basic(line: &[u8], origin: Origin) -> Parsed<'_, Signature> {
    let (name, hex) =
        split_once(line, b'=').ok_or_else(|| malformed(line, "this line has no `=`", "write `name=hex`"))?;
    if hex.starts_with(b"=") {
        return Err(Fault::Tolerated { at: hex, cause: "`==` disables a signature".into() });
    }
    signature(info(name, origin)?, target::EVERYTHING, None, hex)
}

pub fn extended(line: &[u8], origin: Origin) -> Parsed<'_, Signature> {
    let ([name, kind, offset, hex], rest) = leading(line, "write `name:target:offset:hex`")?;
    levels(rest)?;
    if offset.starts_with(b"$") {
        return Err(Fault::Unsupported("macros"));
    }
    let (target, anchor) = (target::by_number(kind)?, anchor(offset)?);
    target::check_anchor(target, anchor, offset)?;
    signature(info(name, origin)?, target, anchor, hex)
}

fn signature(info: Info, target: Target, anchor: Option<Anchor>, hex: &[u8]) -> Parsed<'_, Signature> {
    let node = body::parse(hex, Modifiers::default())?;
    let patterns = vec![Pattern::Bytes(BytePattern { node, anchor, counting: Counting::Ends })];
    Ok(Signature { info, target, patterns, condition: Condition::matched(0) })
}
