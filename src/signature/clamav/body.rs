//! The hex syntax of bodies and subsignatures.

use super::fault::{Fault, Parsed, malformed};
use super::fields::{decimal, split_once};
use crate::signature::{ByteSet, Node};

/// A fixed gap this long ends a part, as every variable one does.
const SPLITTING_GAP: u64 = 128;
const MAX_NESTING: usize = 16;
/// What `(B)` accepts before a part, and after one.
const OPENS_WORD: &[u8] = b" -./<@_";
const CLOSES_WORD: &[u8] = b"\n\r \"'-/=>_";

/// The letters after `::`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Modifiers {
    pub nocase: bool,
    pub wide: bool,
    pub ascii: bool,
    pub fullword: bool,
}

pub fn parse(text: &[u8], modifiers: Modifiers) -> Parsed<'_, Node> {
    let encoded = |wide: bool| {
        let mut parser = Parser { rest: text, nocase: modifiers.nocase, wide };
        let mut nodes = parser.sequence(0)?;
        if !parser.rest.is_empty() {
            return Err(malformed(&parser.rest[..1], "this is outside any `(`", "remove it, or add the `(`"));
        }
        if Node::total_lengths(&nodes).0 == 0 {
            return Err(malformed(text, "the pattern has no bytes", "write some in hex"));
        }
        if modifiers.fullword {
            let mut letter = vec![letters_and_digits()];
            if wide {
                letter.push(ByteSet::single(0));
            }
            nodes.insert(0, Node::behind(letter.clone(), true));
            nodes.push(Node::ahead(letter, true));
        }
        Ok(concatenated(nodes))
    };
    match modifiers.wide && modifiers.ascii {
        true => Ok(Node::Alternation(vec![encoded(false)?, encoded(true)?])),
        false => encoded(modifiers.wide),
    }
}

fn concatenated(mut nodes: Vec<Node>) -> Node {
    if nodes.len() == 1 { nodes.swap_remove(0) } else { Node::Concat(nodes) }
}

fn letters_and_digits() -> ByteSet {
    ByteSet::from_fn(|byte| byte.is_ascii_alphanumeric())
}

/// A hex digit or `?`, as a value and the mask of the bits that count.
fn nibble(digit: u8) -> Option<(u8, u8)> {
    if digit == b'?' { Some((0, 0)) } else { char::from(digit).to_digit(16).map(|value| (value as u8, 0xf)) }
}

struct Parser<'a> {
    rest: &'a [u8],
    nocase: bool,
    wide: bool,
}

impl<'a> Parser<'a> {
    /// Reads up to the end, or to the `|` or `)` of the group around.
    fn sequence(&mut self, depth: usize) -> Parsed<'a, Vec<Node>> {
        let (mut nodes, mut starts_part) = (Vec::new(), depth == 0);
        loop {
            let ends_part = depth == 0 && self.at_part_end();
            match *self.rest {
                [] | [b'|' | b')', ..] => return Ok(nodes),
                [b' ' | b'\t', ..] => {
                    self.rest = &self.rest[1..];
                    continue;
                }
                [b'*' | b'{' | b'[', ..] => nodes.push(self.gap()?),
                [b'(', class @ (b'B' | b'L' | b'W'), b')', ..]
                | [b'!', b'(', class @ (b'B' | b'L' | b'W'), b')', ..] => {
                    let negated = self.rest[0] == b'!';
                    self.rest = &self.rest[3 + usize::from(negated)..];
                    nodes.push(boundary(class, negated, starts_part, depth == 0 && self.at_part_end()));
                    continue;
                }
                [b'(', ..] | [b'!', b'(', ..] => nodes.push(self.alternatives(depth)?),
                _ => self.bytes(&mut nodes)?,
            }
            starts_part = ends_part;
        }
    }

    fn at_part_end(&self) -> bool {
        match self.rest {
            [] | [b'*', ..] => true,
            [b'{', rest @ ..] => split_once(rest, b'}')
                .and_then(|(digits, _)| decimal(digits))
                .is_none_or(|length| length >= SPLITTING_GAP),
            _ => false,
        }
    }

    /// Reads a run of plain bytes, or one with a wildcard.
    fn bytes(&mut self, nodes: &mut Vec<Node>) -> Parsed<'a, ()> {
        let digits = self.rest.iter().take_while(|byte| byte.is_ascii_hexdigit()).count() & !1;
        let mut run = vec![0; digits / 2];
        let node = if digits > 0 && hex::decode_to_slice(&self.rest[..digits], &mut run).is_ok() {
            self.rest = &self.rest[digits..];
            if self.nocase { Node::Literal(run).ignoring_case() } else { Node::Literal(run) }
        } else {
            let pair = &self.rest[..self.rest.len().min(2)];
            let (high, low) =
                nibble(pair[0]).zip(pair.get(1).and_then(|&digit| nibble(digit))).ok_or_else(|| {
                    malformed(
                        pair,
                        "this is not a byte in hex",
                        "write two hex digits, with `?` for any digit",
                    )
                })?;
            self.rest = &self.rest[2..];
            Node::Class(ByteSet::masked(high.0 << 4 | low.0, high.1 << 4 | low.1))
        };
        nodes.push(if self.wide { node.widened() } else { node });
        Ok(())
    }

    /// Gaps are not widened.
    fn gap(&mut self) -> Parsed<'a, Node> {
        let start = self.rest;
        if start[0] == b'*' {
            self.rest = &start[1..];
            return Ok(Node::gap(0, None));
        }
        let remedy = "write `{n}`, `{-n}`, `{n-}` or `{n-m}`";
        let (inside, rest) = split_once(&start[1..], if start[0] == b'{' { b'}' } else { b']' })
            .ok_or_else(|| malformed(&start[..1], "this gap is never closed", remedy))?;
        self.rest = rest;
        let bound = |text: &[u8]| if text.is_empty() { Some(None) } else { decimal(text).map(Some) };
        let (min, max) = split_once(inside, b'-').unwrap_or((inside, inside));
        match bound(min).zip(bound(max)).filter(|_| !inside.is_empty()) {
            Some((Some(min), Some(max))) if min > max => {
                Err(Fault::Tolerated { at: inside, cause: "no gap has such a length".into() })
            }
            Some((min, max)) => Ok(Node::gap(min.unwrap_or(0), max)),
            None => Err(malformed(&start[..inside.len() + 2], "this is not a gap", remedy)),
        }
    }

    fn alternatives(&mut self, depth: usize) -> Parsed<'a, Node> {
        let start = self.rest;
        if depth == MAX_NESTING {
            return Err(malformed(
                &start[..1],
                format!("groups nest deeper than {MAX_NESTING}"),
                "flatten them",
            ));
        }
        let negated = start[0] == b'!';
        self.rest = &start[usize::from(negated)..];
        let mut branches = Vec::new();
        while let [b'(' | b'|', rest @ ..] = self.rest {
            self.rest = rest;
            branches.push(concatenated(self.sequence(depth + 1)?));
        }
        self.rest = self
            .rest
            .get(1..)
            .ok_or_else(|| malformed(&start[..1], "this group is never closed", "add `)`"))?;
        let single_bytes =
            branches.iter().try_fold(ByteSet::EMPTY, |set, branch| Some(set.union(one_byte(branch)?)));
        match (single_bytes, negated) {
            (Some(set), _) => Ok(Node::Class(if negated { set.complement() } else { set })),
            (None, false) => {
                Ok(if branches.len() == 1 { concatenated(branches) } else { Node::Alternation(branches) })
            }
            (None, true) => none_of(&branches).ok_or_else(|| {
                let at = &start[..start.len() - self.rest.len()];
                malformed(at, "these alternatives cannot be negated", "use plain bytes, equally many in each")
            }),
        }
    }
}

fn one_byte(node: &Node) -> Option<ByteSet> {
    match node {
        Node::Literal(bytes) if bytes.len() == 1 => Some(ByteSet::single(bytes[0])),
        Node::Class(set) => Some(*set),
        Node::Concat(nodes) if nodes.len() == 1 => one_byte(&nodes[0]),
        _ => None,
    }
}

fn none_of(branches: &[Node]) -> Option<Node> {
    let literals = branches.iter().map(|branch| match branch {
        Node::Literal(bytes) => Some(bytes.as_slice()),
        _ => None,
    });
    let strings = literals.collect::<Option<Vec<_>>>()?;
    strings.windows(2).all(|pair| pair[0].len() == pair[1].len()).then(|| Node::none_of(&strings))
}

/// `(B)`, `(L)` or `(W)`. At an end of a part it looks at the byte beyond, and the edge of the
/// file will do. Elsewhere it takes a byte.
fn boundary(class: u8, negated: bool, starts_part: bool, ends_part: bool) -> Node {
    let set = |bytes: &[u8]| bytes.iter().copied().collect::<ByteSet>();
    let (before, after) = match class {
        b'B' => (set(OPENS_WORD), set(CLOSES_WORD)),
        b'L' => (set(b"\n"), set(b"\n")),
        _ => (letters_and_digits().complement(), letters_and_digits().complement()),
    };
    let either = before.union(after);
    match (starts_part, ends_part, negated) {
        (true, _, false) => Node::behind(vec![before.complement()], true),
        (true, _, true) => Node::behind(vec![either.complement()], false),
        (_, true, false) if class == b'L' => Node::Alternation(vec![
            Node::ahead(vec![after.complement()], true),
            Node::ahead(vec![set(b"\r"), after], false),
        ]),
        (_, true, false) => Node::ahead(vec![after.complement()], true),
        (_, true, true) => Node::ahead(vec![either.complement()], false),
        (.., false) => Node::Class(either),
        (.., true) => Node::Class(either.complement()),
    }
}
