//! From the regexes that `regex-syntax` has parsed to patterns.

use regex_syntax::hir::{Class, Hir, HirKind, Look};
use regex_syntax::utf8::Utf8Sequences;

use super::{ByteSet, Node};

impl Node {
    /// The pattern of a regex; none if it has a Unicode word boundary.
    pub fn from_hir(hir: &Hir) -> Option<Self> {
        node(hir)
    }
}

fn node(hir: &Hir) -> Option<Node> {
    let each = |parts: &[Hir]| parts.iter().map(node).collect::<Option<Vec<_>>>();
    Some(match hir.kind() {
        HirKind::Empty => Node::Literal(Vec::new()),
        HirKind::Literal(literal) => Node::Literal(literal.0.to_vec()),
        HirKind::Class(set) => class(set),
        HirKind::Look(kind) => look(*kind)?,
        HirKind::Repetition(repeat) => {
            node(&repeat.sub)?.repeated(repeat.min.into(), repeat.max.map(u64::from))
        }
        HirKind::Capture(group) => node(&group.sub)?,
        HirKind::Concat(parts) => Node::Concat(each(parts)?),
        HirKind::Alternation(parts) => Node::Alternation(each(parts)?),
    })
}

fn class(class: &Class) -> Node {
    match class {
        Class::Bytes(bytes) => {
            Node::Class(bytes.iter().flat_map(|range| range.start()..=range.end()).collect())
        }
        Class::Unicode(characters) => match characters.to_byte_class() {
            Some(ascii) => self::class(&Class::Bytes(ascii)),
            None => Node::Alternation(
                (characters.iter().flat_map(|range| Utf8Sequences::new(range.start(), range.end())))
                    .map(|encoded| {
                        let bytes = encoded.as_slice().iter();
                        Node::Concat(
                            bytes.map(|byte| Node::Class((byte.start..=byte.end).collect())).collect(),
                        )
                    })
                    .collect(),
            ),
        },
    }
}

fn look(kind: Look) -> Option<Node> {
    let word = || vec![ByteSet::from_fn(|byte| byte.is_ascii_alphanumeric() || byte == b'_')];
    let only = |byte| vec![ByteSet::single(byte)];
    let except = |bytes: &[u8]| vec![ByteSet::from_fn(|byte| !bytes.contains(&byte))];
    let not_inside_crlf =
        || Node::Alternation(vec![Node::behind(only(b'\r'), true), Node::ahead(only(b'\n'), true)]);
    Some(match kind {
        Look::Start => Node::start(),
        Look::End => Node::end(),
        Look::StartLF => Node::behind(except(b"\n"), true),
        Look::EndLF => Node::ahead(except(b"\n"), true),
        Look::StartCRLF => Node::Concat(vec![Node::behind(except(b"\r\n"), true), not_inside_crlf()]),
        Look::EndCRLF => Node::Concat(vec![Node::ahead(except(b"\r\n"), true), not_inside_crlf()]),
        Look::WordAscii => Node::word_boundary(false),
        Look::WordAsciiNegate => Node::word_boundary(true),
        Look::WordStartAscii => Node::Concat(vec![Node::behind(word(), true), Node::ahead(word(), false)]),
        Look::WordEndAscii => Node::Concat(vec![Node::behind(word(), false), Node::ahead(word(), true)]),
        Look::WordStartHalfAscii => Node::behind(word(), true),
        Look::WordEndHalfAscii => Node::ahead(word(), true),
        _ => return None,
    })
}
