//! A rule's strings as patterns.

use super::fault::{Fault, Result};
use super::nullable;
use super::regex::{lazy_text, one_of, sequence};
use super::syntax::{Alphabet, Body, Declaration, Modifiers};
use crate::signature::expr::{Finder, Regex};
use crate::signature::{ByteSet, Node};

/// The longest regex that may be able to match nothing. Its pattern grows with the square of this.
const MAX_NULLABLE_BYTES: usize = 256;
const ATOM_BYTES: usize = 4;

/// The string in each of its encodings, as one alternation.
pub fn node(string: &Declaration) -> Result<Node> {
    let Declaration { name, body, modifiers } = string;
    let refuse = |cause: &str| Err(Fault::error(format!("`${}` {cause}", name.text), name.span.clone()));
    let is_base64 = modifiers.base64.is_some() || modifiers.base64wide.is_some();
    let mut forms = match body {
        Body::Text(text) if text.is_empty() => return refuse("is empty"),
        Body::Text(text) if is_base64 => {
            let plain = widths(modifiers)
                .map(|wide| text.iter().flat_map(move |&b| [b, 0].into_iter().take(1 + usize::from(wide))));
            plain.flat_map(|text| base64_forms(&text.collect::<Vec<_>>(), modifiers)).collect()
        }
        Body::Text(text) if modifiers.nocase => {
            encodings(sequence(text.iter().map(|&b| one_of(ByteSet::single(b).ignoring_case()))), modifiers)
        }
        Body::Text(text) => encodings(Node::Literal(text.clone()), modifiers),
        Body::Regex(regex) if regex.has_repeats(true) && regex.has_repeats(false) => {
            return refuse("has both greedy and lazy repeats");
        }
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
pub fn length_finder(string: &Declaration) -> Option<Finder> {
    let (text, greedy) = match &string.body {
        Body::Regex(regex) if varies(&regex.node) || regex.node.lengths().0 == 0 => {
            (regex.text(), !regex.has_repeats(false))
        }
        Body::Hex(node) if has_uneven_branches(node) => (lazy_text(node), false),
        _ => return None,
    };
    let widths = widths(&string.modifiers).map(|wide| 1 + u8::from(wide)).collect();
    Some(Finder { regex: Regex::new(text), widths, greedy })
}

/// The finder of a `fullword` regex for which only the preferred length may end a word.
///
/// YARA looks for the best few literal bytes of a regex, takes the preferred match from there on, and every
/// match backwards. So if those bytes are in a tail of fixed length, any length will do.
pub fn word_finder(string: &Declaration) -> Option<Finder> {
    let Body::Regex(regex) = &string.body else { return None };
    let parts = if let Node::Concat(parts) = &regex.node { parts.as_slice() } else { &[] };
    let (head, tail) = parts.split_at(parts.iter().rposition(varies).map_or(0, |last| last + 1));
    let is_found_by_tail = atom_length(tail) == ATOM_BYTES || atom_length(tail) > atom_length(head);
    length_finder(string).filter(|_| !is_found_by_tail)
}

/// The longest run of literal bytes in either case, up to the length of one of YARA's atoms.
fn atom_length(parts: &[Node]) -> usize {
    let length = |part: &Node| match part {
        Node::Literal(bytes) => bytes.len(),
        Node::Class(set) => {
            usize::from(set.iter().next().is_some_and(|first| *set == ByteSet::single(first).ignoring_case()))
        }
        _ => 0,
    };
    let runs = parts.split(|part| length(part) == 0).map(|run| run.iter().map(length).sum::<usize>());
    runs.max().unwrap_or(0).min(ATOM_BYTES)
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
    // At one alignment, a single byte decides no character.
    let aligned = |alphabet| {
        (0..3).map(move |skipped| base64_after(skipped, text, alphabet)).filter(|form| form.lengths().0 > 0)
    };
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
