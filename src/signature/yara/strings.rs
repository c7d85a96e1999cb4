//! A rule's strings as patterns.

use super::fault::{Fault, Result};
use super::nullable;
use super::regex::{lazy_text, one_of, sequence};
use super::syntax::{Alphabet, Body, Declaration, Modifiers};
use crate::signature::expr::{Regex, WordForm};
use crate::signature::{ByteSet, Node};

/// The longest regex that may be able to match nothing. Its pattern grows with the square of this.
const MAX_NULLABLE_BYTES: usize = 256;

/// The string in each of its encodings, as one alternation.
pub fn node(string: &Declaration) -> Result<Node> {
    let Declaration { name, body, modifiers } = string;
    let refuse = |cause: &str| Err(Fault::error(format!("`${}` {cause}", name.text), name.span.clone()));
    let is_base64 = modifiers.base64.is_some() || modifiers.base64wide.is_some();
    let mut forms = match body {
        Body::Text(text) if text.is_empty() => return refuse("is empty"),
        Body::Text(text) if is_base64 && text.len() < 3 => return refuse("needs 3 bytes or more for base64"),
        Body::Text(text) if is_base64 => {
            let plain = widths(modifiers)
                .map(|wide| text.iter().flat_map(move |&b| [b, 0].into_iter().take(1 + usize::from(wide))));
            plain.flat_map(|text| base64_forms(&text.collect::<Vec<_>>(), modifiers)).collect()
        }
        Body::Text(text) if modifiers.nocase => {
            encodings(sequence(text.iter().map(|&b| one_of(ByteSet::single(b).ignoring_case()))), modifiers)
        }
        Body::Text(text) => encodings(Node::Literal(text.clone()), modifiers),
        Body::Regex(regex) if regex.mixes_greed() => return refuse("has both greedy and lazy repeats"),
        Body::Regex(regex) if regex.node.lengths().0 > 0 => encodings(regex.node.clone(), modifiers),
        Body::Regex(regex) if regex.size() > MAX_NULLABLE_BYTES => {
            let cause =
                format!("`${}` can match nothing, and is longer than {MAX_NULLABLE_BYTES} bytes", name.text);
            return Err(Fault::too_large(cause, name.span.clone()));
        }
        Body::Regex(regex) => {
            encodings(regex.node.clone(), modifiers).iter().map(nullable::taking_a_byte).collect()
        }
        Body::Hex(node) => vec![node.clone()],
    };
    Ok(if forms.len() == 1 { forms.remove(0) } else { Node::Alternation(forms) })
}

/// What finds the length that YARA gives a match, unless that is always the shortest one.
pub fn length_finder(string: &Declaration) -> Option<Regex> {
    let text = match &string.body {
        Body::Regex(regex) if varies(&regex.node) || regex.node.lengths().0 == 0 => {
            widths(&string.modifiers).map(|wide| regex.text(wide)).collect::<Vec<_>>().join("|")
        }
        Body::Hex(node) if has_uneven_branches(node) => lazy_text(node),
        _ => return None,
    };
    Some(Regex::new(text))
}

/// The encodings of a `fullword` regex whose matches vary in length. Its pattern accepts a start if any
/// length ends a word, but YARA tests only the length that the regex prefers.
pub fn word_forms(string: &Declaration) -> Vec<WordForm> {
    match &string.body {
        Body::Regex(regex) if string.modifiers.fullword && varies(&regex.node) => widths(&string.modifiers)
            .map(|wide| WordForm { regex: Regex::new(regex.text(wide)), wide })
            .collect(),
        _ => Vec::new(),
    }
}

fn varies(node: &Node) -> bool {
    let (shortest, longest) = node.lengths();
    longest != Some(shortest)
}

fn has_uneven_branches(node: &Node) -> bool {
    match node {
        Node::Concat(nodes) => nodes.iter().any(has_uneven_branches),
        _ => matches!(node, Node::Alternation(_)) && varies(node),
    }
}

/// For each width that the string is looked for in, whether it is the wide one.
fn widths(modifiers: &Modifiers) -> impl Iterator<Item = bool> {
    (modifiers.ascii || !modifiers.wide).then_some(false).into_iter().chain(modifiers.wide.then_some(true))
}

fn encodings(node: Node, modifiers: &Modifiers) -> Vec<Node> {
    let node = if modifiers.fullword { node.fullword() } else { node };
    let forms = widths(modifiers).map(|wide| if wide { node.clone().widened() } else { node.clone() });
    match modifiers.xor {
        Some((first, last)) => {
            forms.flat_map(|form| (first..=last).map(move |key| xored(form.clone(), key))).collect()
        }
        None => forms.collect(),
    }
}

/// A text under a key. The neighbours that `fullword` tests are under it too.
fn xored(node: Node, key: u8) -> Node {
    node.map_leaves(&|mut leaf| {
        match &mut leaf {
            Node::Literal(bytes) => bytes.iter_mut().for_each(|byte| *byte ^= key),
            Node::Look(look) => {
                look.bytes.iter_mut().for_each(|set| *set = set.iter().map(|b| b ^ key).collect())
            }
            _ => {}
        }
        leaf
    })
}

fn base64_forms(text: &[u8], modifiers: &Modifiers) -> Vec<Node> {
    let aligned = |alphabet| (0..3).map(move |skipped| base64_after(skipped, text, alphabet));
    let wide = modifiers.base64wide.iter().flat_map(aligned).map(Node::widened);
    modifiers.base64.iter().flat_map(aligned).chain(wide).collect()
}

/// The encoding of `text` after `skipped` unknown bytes. The match is the characters that the text
/// alone decides; one that it shares with a neighbour is tested by a look.
fn base64_after(skipped: usize, text: &[u8], alphabet: &Alphabet) -> Node {
    let known = skipped * 8..(skipped + text.len()) * 8;
    let characters = (known.start / 6..known.end.div_ceil(6)).map(|index| {
        let (mut value, mut mask) = (0, 0);
        for bit in index * 6..index * 6 + 6 {
            let is_known = known.contains(&bit);
            value = value << 1 | u8::from(is_known && text[bit / 8 - skipped] << (bit % 8) & 0x80 != 0);
            mask = mask << 1 | u8::from(is_known);
        }
        let set =
            (0..64).filter(|digit| digit & mask == value).map(|digit| alphabet[usize::from(digit)]).collect();
        match mask {
            0x3f => one_of(set),
            _ if index * 6 < known.start => Node::behind(vec![set], false),
            _ => Node::ahead(vec![set], false),
        }
    });
    sequence(characters)
}
