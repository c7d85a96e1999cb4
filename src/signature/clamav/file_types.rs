//! Magic numbers that give a file a type: `.ftm`.

use super::body::{self, Modifiers};
use super::fault::{Fault, Parsed, malformed};
use super::fields::{anchor, info, leading, levels};
use super::target;
use crate::signature::{BytePattern, Condition, Counting, Origin, Pattern, Retype, Signature, Target};

const SHAPE: &str = "write `0:offset:hex:name:CL_TYPE_ANY:CL_TYPE_PDF`";

pub fn parse(line: &[u8], origin: Origin) -> Parsed<'_, (Signature, Retype)> {
    let ([method, offset, hex, name, required, kind], rest) = leading(line, SHAPE)?;
    levels(rest)?;
    match method {
        b"0" | b"1" => {}
        b"4" => return Err(Fault::Unsupported("partition types")),
        _ => return Err(malformed(method, "this is not a kind of magic number", SHAPE)),
    }
    let (target, anchor) = (Target::raw(target::by_name(required)?), anchor(offset)?);
    target::check_anchor(target, anchor, offset)?;
    let node = body::parse(hex, Modifiers::default())?;
    let patterns = vec![Pattern::Bytes(BytePattern { node, anchor, counting: Counting::Ends })];
    let signature =
        Signature { info: info(name, origin)?, target, patterns, condition: Condition::matched(0) };
    Ok((signature, Retype { kind: target::handler(kind)?, is_detection: false }))
}
