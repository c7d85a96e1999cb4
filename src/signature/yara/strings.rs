//! A rule's strings as patterns.

use boreal_parser::hex_string::{Mask, Token};
use boreal_parser::rule::{
    VariableDeclaration, VariableDeclarationValue as Value, VariableModifierBase64, VariableModifiers,
};

use super::fault::Fault;
use super::regex::{Flags, lazy_text, one_of, sequence};
use crate::signature::expr::Regex;
use crate::signature::{ByteSet, Node};

const BASE64: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

/// The string in each of its encodings, as one alternation.
pub fn node(string: &VariableDeclaration) -> Result<Node, Fault> {
    let modifiers = &string.modifiers;
    let refuse = |cause: &str| Fault::error(format!("`${}` {cause}", string.name), string.span.clone());
    let mut forms = match (&string.value, &modifiers.base64) {
        (Value::Bytes(text), _) if text.is_empty() => return Err(refuse("is empty")),
        (Value::Bytes(text), Some(_)) if text.len() < 3 => {
            return Err(refuse("needs 3 bytes or more for base64"));
        }
        (Value::Bytes(text), Some(base64)) => {
            let plain = widths(modifiers)
                .map(|wide| text.iter().flat_map(move |&b| [b, 0].into_iter().take(1 + usize::from(wide))));
            plain.flat_map(|text| base64_forms(&text.collect::<Vec<_>>(), base64)).collect()
        }
        (Value::Bytes(text), None) if modifiers.nocase => {
            encodings(sequence(text.iter().map(|&b| one_of(ByteSet::single(b).ignoring_case()))), modifiers)
        }
        (Value::Bytes(text), None) => encodings(Node::Literal(text.clone()), modifiers),
        (Value::Regex(regex), _) => encodings(Flags::of(regex, modifiers.nocase).node(&regex.ast), modifiers),
        (Value::HexString(tokens), _) => vec![hex(tokens)],
    };
    let node = if forms.len() == 1 { forms.remove(0) } else { Node::Alternation(forms) };
    if node.lengths().0 == 0 {
        let cause = format!("`${}` can match the empty string", string.name);
        return Err(Fault::unsupported("empty match", cause, string.span.clone())
            .with_remedy("make it take at least one byte, with `+` in place of `*`"));
    }
    Ok(node)
}

/// What finds the length that YARA gives a match, unless that is always the shortest one.
pub fn length_finder(string: &VariableDeclaration) -> Option<Regex> {
    let text = match &string.value {
        Value::Regex(regex) => {
            let flags = Flags::of(regex, string.modifiers.nocase);
            let (shortest, longest) = flags.node(&regex.ast).lengths();
            let forms = widths(&string.modifiers).map(|wide| flags.text(&regex.ast, wide));
            (longest != Some(shortest)).then(|| forms.collect::<Vec<_>>().join("|"))?
        }
        Value::HexString(tokens) if tokens.iter().any(has_uneven_branches) => lazy_text(&hex(tokens)),
        _ => return None,
    };
    Some(Regex::new(text))
}

fn has_uneven_branches(token: &Token) -> bool {
    matches!(token, Token::Alternatives(_)) && {
        let (shortest, longest) = hex(std::slice::from_ref(token)).lengths();
        longest != Some(shortest)
    }
}

/// For each width that the string is looked for in, whether it is the wide one.
fn widths(modifiers: &VariableModifiers) -> impl Iterator<Item = bool> {
    (modifiers.ascii || !modifiers.wide).then_some(false).into_iter().chain(modifiers.wide.then_some(true))
}

fn encodings(node: Node, modifiers: &VariableModifiers) -> Vec<Node> {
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

fn hex(tokens: &[Token]) -> Node {
    let masked = |nibble: u8, mask: &Mask| match mask {
        Mask::Left => ByteSet::masked(nibble, 0x0f),
        Mask::Right => ByteSet::masked(nibble << 4, 0xf0),
        Mask::All => ByteSet::ANY,
    };
    sequence(tokens.iter().map(|token| match token {
        Token::Byte(byte) => Node::Literal(vec![*byte]),
        Token::NotByte(byte) => Node::Class(ByteSet::single(*byte).complement()),
        Token::MaskedByte(nibble, mask) => Node::Class(masked(*nibble, mask)),
        Token::NotMaskedByte(nibble, mask) => Node::Class(masked(*nibble, mask).complement()),
        Token::Jump(jump) => Node::gap(jump.from.into(), jump.to.map(u64::from)),
        Token::Alternatives(branches) => {
            Node::Alternation(branches.iter().map(|branch| hex(branch)).collect())
        }
    }))
}

fn base64_forms(text: &[u8], modifier: &VariableModifierBase64) -> Vec<Node> {
    let alphabet = modifier.alphabet.as_ref().unwrap_or(BASE64);
    let aligned = || (0..3).map(|skipped| base64_after(skipped, text, alphabet));
    let narrow = aligned().filter(|_| modifier.ascii);
    narrow.chain(aligned().filter(|_| modifier.wide).map(Node::widened)).collect()
}

/// The encoding of `text` after `skipped` unknown bytes. The match is the characters that the text
/// alone decides; one that it shares with a neighbour is tested by a look.
fn base64_after(skipped: usize, text: &[u8], alphabet: &[u8; 64]) -> Node {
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
