//! One pattern: text, hex or a regular expression, with its modifiers.

use toml::de::DeValue;

use super::fields::{Fields, Reader, Value};
use super::{hex, offset, regex};
use crate::signature::{BytePattern, Counting, Node, Pattern};

pub(super) const MODIFIERS: &[&str] = &["nocase", "wide", "ascii", "fullword", "offset"];
const BODIES: &[&str] = &["text", "hex", "regex"];

/// An entry of the `patterns` table.
pub(super) fn read<'a>(reader: &'a Reader<'a>, value: &'a Value<'a>) -> Option<Pattern> {
    let remedy = "write it as `{ text = \"...\" }`, `{ hex = \"...\" }` or `{ regex = '...' }`";
    let DeValue::Table(table) = value.get_ref() else {
        return reader.wrong_type(value, "a pattern in braces", remedy);
    };
    let table = Fields::new(reader, table, value.span());
    let all_known = table.allow_only(&[BODIES, MODIFIERS].concat(), "in a pattern");
    match table.at_most_one_of(BODIES, "make them two patterns") {
        Some((key, body)) => modified(&table, key, body),
        None if all_known => reader.fail(value.span(), "this pattern looks for nothing", remedy),
        None => None,
    }
}

/// The pattern whose `body` stands under `key`, with the modifiers beside it in `table`.
pub(super) fn modified(table: &Fields<'_>, key: &str, body: &Value<'_>) -> Option<Pattern> {
    let reader = table.reader;
    let [nocase, wide, fullword] = ["nocase", "wide", "fullword"].map(|key| table.flag(key) == Some(true));
    let ascii = table.flag("ascii").unwrap_or(!wide);
    let anchor = table.get("offset").and_then(|value| offset::read(reader, value));
    let narrow = match key {
        "text" => cased(Node::Literal(reader.exact_string(body)?.into()), nocase),
        "hex" => reader.parsed(body, |text| hex::parse(text, nocase))?,
        _ => reader.parsed(body, |text| regex::parse(text, nocase))?,
    };
    if narrow.lengths().0 == 0 {
        let cause = "this pattern matches the empty string, and so every file";
        return reader.fail(body.span(), cause, "make it require at least one byte");
    }
    let bounded = |node: Node| if fullword { node.fullword() } else { node };
    let widened = || match body.get_ref().as_str() {
        Some(text) if key == "text" && !text.is_ascii() => utf16(text, nocase, fullword),
        _ => bounded(narrow.clone()).widened(),
    };
    let node = match (ascii, wide) {
        (true, true) => Node::Alternation(vec![bounded(narrow.clone()), widened()]),
        (false, true) => widened(),
        (true, false) => bounded(narrow),
        (false, false) => {
            let span = table.get("ascii").unwrap_or(body).span();
            return reader.fail(span, "`ascii = false` leaves no encoding to match", "add `wide = true`");
        }
    };
    Some(Pattern::Bytes(BytePattern { node, anchor, counting: Counting::Starts }))
}

fn cased(node: Node, nocase: bool) -> Node {
    if nocase { node.ignoring_case() } else { node }
}

/// Real UTF-16LE: a zero after each byte of UTF-8 would be right only for ASCII.
fn utf16(text: &str, nocase: bool, fullword: bool) -> Node {
    let unit = |unit: u16| cased(Node::Literal(unit.to_le_bytes().into()), nocase && unit < 0x80);
    let body = Node::Concat(text.encode_utf16().map(unit).collect());
    if !fullword {
        return body;
    }
    let frame = Node::Literal(Vec::new()).fullword().widened();
    frame.map_leaves(&|leaf| if matches!(leaf, Node::Literal(_)) { body.clone() } else { leaf })
}
