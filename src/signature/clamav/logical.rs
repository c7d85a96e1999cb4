//! Logical signatures: `.ldb`.

use super::body::{self, Modifiers};
use super::fault::{Fault, Parsed, malformed};
use super::fields::{anchor, check_level, info, range, split_once};
use super::{compare, expression, pcre, target};
use crate::object::{Kind, KindSet};
use crate::signature::probe::{ObjectTest, Probe};
use crate::signature::{BytePattern, Condition, Counting, Origin, Pattern, Signature, Target};

const SHAPE: &str = "write `name;Target:0;expression;subsignature;...`";

/// Gives the signature and its `HandlerType`.
pub fn parse(line: &[u8], origin: Origin) -> Parsed<'_, (Signature, Option<Kind>)> {
    let fields = fields(line);
    let [name, description, logic, subsignatures @ ..] = &fields[..] else {
        return Err(malformed(&line[line.len()..], "this line ends too early", SHAPE));
    };
    let Description { target, mut parts, handler } = describe(description)?;
    let (condition, needed) = expression::parse(logic)?;
    if needed != subsignatures.len() {
        let cause =
            format!("the expression is for {needed} subsignatures, and there are {}", subsignatures.len());
        return Err(malformed(logic, cause, "number them from 0, and use the last one"));
    }
    let mut patterns = Vec::with_capacity(needed);
    for text in subsignatures {
        patterns.push(subsignature(text.trim_ascii(), target, &patterns)?);
    }
    let condition = if parts.is_empty() {
        condition
    } else {
        parts.push(condition);
        Condition::all(parts)
    };
    Ok((Signature { info: info(name, origin)?, target, patterns, condition }, handler))
}

/// Splits at each `;` that is not inside a subsignature's `/.../`.
fn fields(line: &[u8]) -> Vec<&[u8]> {
    let (mut fields, mut start, mut in_regex) = (Vec::new(), 0, false);
    for at in memchr::memchr2_iter(b';', b'/', line) {
        if line[at] == b'/' {
            in_regex ^= fields.len() >= 3 && line[at - 1] != b'\\';
        } else if !in_regex {
            fields.push(&line[start..at]);
            start = at + 1;
        }
    }
    fields.extend(Some(&line[start..]).filter(|last| !last.is_empty()));
    fields
}

/// What the second field says.
struct Description {
    target: Target,
    /// Further conditions.
    parts: Vec<Condition>,
    handler: Option<Kind>,
}

fn describe(description: &[u8]) -> Parsed<'_, Description> {
    let (mut target, mut parts, mut handler) = (None, Vec::new(), None);
    for attribute in description.split(|&byte| byte == b',') {
        let (key, value) = split_once(attribute.trim_ascii(), b':')
            .ok_or_else(|| malformed(attribute, "this attribute has no value", "write `Key:value`"))?;
        let test = match key {
            b"Engine" => check_level(range(value, "the functionality level")?).map(|()| None)?,
            b"Target" => {
                target = Some(target::by_number(value)?);
                None
            }
            b"HandlerType" => {
                handler = Some(target::handler(value)?);
                None
            }
            b"FileSize" => range(value, "the size").map(|(min, max)| Some(Condition::Size(min, max)))?,
            _ => Some(Condition::Object(object_test(key, value)?)),
        };
        parts.extend(test);
    }
    let target = target.ok_or_else(|| malformed(description, "the description has no `Target`", SHAPE))?;
    let needs_layout = |part: &Condition| matches!(part, Condition::Object(test) if test.needs_layout());
    if parts.iter().any(needs_layout) && !target::is_executable(target) {
        return Err(malformed(
            description,
            "only executables have these attributes",
            "use target type 1, 6 or 9",
        ));
    }
    Ok(Description { target, parts, handler })
}

fn object_test<'a>(key: &'a [u8], value: &'a [u8]) -> Parsed<'a, ObjectTest> {
    Ok(match key {
        b"EntryPoint" => {
            range(value, "the entry point").map(|(min, max)| ObjectTest::EntryPoint(min..=max))?
        }
        b"NumberOfSections" => range(value, "the count").map(|(min, max)| ObjectTest::Sections(min..=max))?,
        b"Container" => match target::by_name(value)? {
            KindSet::ALL => ObjectTest::Outermost,
            kinds => ObjectTest::Inside(vec![kinds]),
        },
        b"Intermediates" => ObjectTest::Inside(
            value.split(|&byte| byte == b'>').map(target::by_name).collect::<Result<_, _>>()?,
        ),
        b"IconGroup1" | b"IconGroup2" => return Err(Fault::Unsupported("icons")),
        _ => return Err(Fault::Tolerated { at: key, cause: "this attribute is unknown".into() }),
    })
}

fn subsignature<'a>(text: &'a [u8], target: Target, earlier: &[Pattern]) -> Parsed<'a, Pattern> {
    if text.starts_with(b"fuzzy_img#") {
        return Err(Fault::Unsupported("fuzzy image hashes"));
    }
    if text.starts_with(b"$") {
        return Err(Fault::Unsupported("macros"));
    }
    let first_slash = memchr::memchr(b'/', text);
    let (offset, rest) = match memchr::memchr(b':', &text[..first_slash.unwrap_or(text.len())]) {
        Some(at) if !text[at..].starts_with(b"::") => (&text[..at], &text[at + 1..]),
        _ => (&b"*"[..], text),
    };
    let anchor = anchor(offset)?;
    target::check_anchor(target, anchor, offset)?;
    if let Some((trigger_text, regex)) = first_slash.and_then(|_| split_once(rest, b'/')) {
        let (trigger, needed) = expression::parse(trigger_text)?;
        if needed > earlier.len() {
            return Err(malformed(
                trigger_text,
                "a trigger can only use earlier subsignatures",
                "reorder them",
            ));
        }
        return Ok(Pattern::Probe { trigger, probe: Probe::Pcre(pcre::parse(regex, anchor)?) });
    }
    if rest.contains(&b'#') {
        let comparison = compare::parse(rest)?;
        if !matches!(earlier.get(comparison.pattern), Some(Pattern::Bytes(_))) {
            return Err(malformed(rest, "a comparison needs an earlier subsignature in hex", "reorder them"));
        }
        return Ok(Pattern::Probe {
            trigger: Condition::matched(comparison.pattern),
            probe: Probe::Compare(comparison),
        });
    }
    let (hex, letters) = split_once(rest, b':').unwrap_or((rest, b":"));
    let node = body::parse(hex, modifiers(letters)?)?;
    Ok(Pattern::Bytes(BytePattern { node, anchor, counting: Counting::Ends }))
}

/// Reads what follows the first `:` of `::`.
fn modifiers(text: &[u8]) -> Parsed<'_, Modifiers> {
    if text.iter().filter(|&&byte| byte == b':').count() > 2 {
        return Err(Fault::Tolerated { at: text, cause: "modifiers can only end a subsignature".into() });
    }
    let letters =
        text.strip_prefix(b":").filter(|letters| letters.iter().all(|letter| b"iwaf".contains(letter)));
    let letters =
        letters.ok_or_else(|| malformed(text, "these are not modifiers", "write `::` and any of `iwaf`"))?;
    let has = |letter| letters.contains(&letter);
    Ok(Modifiers { nocase: has(b'i'), wide: has(b'w'), ascii: has(b'a'), fullword: has(b'f') })
}
