//! Hex patterns, in ClamAV's spelling and in YARA's.

use super::fields::Fault;
use crate::signature::{ByteSet, Node};

/// How deep alternatives may nest.
const MAX_DEPTH: usize = 16;
/// How long a negated string may be: its expansion grows with the square of this.
const MAX_NEGATED_BYTES: usize = 32;

const SYNTAX: &str = "hex takes bytes (`4d`, `4?`, `??`), gaps (`*`, `{2-8}`), `(aa|bb)` and `!(aa|bb)`";
const GAP_SYNTAX: &str = "a gap is `{4}`, `{2-8}`, `{2-}`, `{-8}` or `*`, in decimal";

pub(super) fn parse(text: &str, nocase: bool) -> Result<Node, Fault> {
    let mut parser = Parser { text, at: 0, nocase };
    // YARA's braces around the whole pattern.
    let inside = text.trim().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    if inside.is_some_and(|inside| !inside.contains(['{', '}'])) {
        parser.text = &text[..text.trim_end().len() - 1];
        parser.at = text.len() - text.trim_start().len() + 1;
    }
    let nodes = parser.sequence(0)?;
    if let Some(stray) = parser.peek() {
        return Err(parser.fault_here(format!("`{stray}` stands outside any parentheses"), SYNTAX));
    }
    if [nodes.first(), nodes.last()].iter().any(|edge| matches!(edge, Some(Node::Repeat { .. }))) {
        let remedy = "remove it; `offset` says where a match starts, and `??` requires a byte";
        return Err(Fault::new(0..text.len(), "a pattern cannot start or end with a gap", remedy));
    }
    Ok(parser.joined(nodes))
}

/// Plain bytes, with the spacing that patterns allow.
pub(super) fn bytes(text: &str) -> Result<Vec<u8>, Fault> {
    match parse(text, false)? {
        Node::Literal(bytes) => Ok(bytes),
        _ => Err(Fault::new(
            0..text.len(),
            "only plain bytes can stand here",
            "replace the wildcards and gaps",
        )),
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    nocase: bool,
}

impl Parser<'_> {
    fn rest(&self) -> &str {
        &self.text[self.at..]
    }

    /// The next character that is neither space nor comment.
    fn peek(&mut self) -> Option<char> {
        loop {
            self.at = self.text.len() - self.rest().trim_start().len();
            let rest = self.rest();
            if rest.starts_with("//") || rest.starts_with('#') {
                self.at += rest.find('\n').unwrap_or(rest.len());
            } else if let Some(length) = rest.strip_prefix("/*").and_then(|comment| comment.find("*/")) {
                self.at += length + "/**/".len();
            } else {
                return rest.chars().next();
            }
        }
    }

    fn eat(&mut self, expected: char) -> bool {
        let found = self.peek() == Some(expected);
        self.at += usize::from(found);
        found
    }

    fn fault_here(&self, cause: impl Into<String>, remedy: &'static str) -> Fault {
        Fault::new(self.at..self.at + self.rest().chars().next().map_or(0, char::len_utf8), cause, remedy)
    }

    fn sequence(&mut self, depth: usize) -> Result<Vec<Node>, Fault> {
        let mut nodes = Vec::new();
        loop {
            let node = match self.peek() {
                None | Some('|' | ')') => return Ok(nodes),
                Some(',' | ':') => {
                    self.at += 1;
                    continue;
                }
                Some('*') => {
                    self.at += 1;
                    Node::gap(0, None)
                }
                Some('{') => self.gap('}')?,
                Some('[') => self.gap(']')?,
                Some('(') => {
                    let branches = self.branches(depth)?;
                    Node::Alternation(branches.into_iter().map(|nodes| self.joined(nodes)).collect())
                }
                Some('!' | '~') => self.negation(depth)?,
                Some(_) => self.byte()?,
            };
            match (nodes.last_mut(), node) {
                (Some(Node::Literal(bytes)), Node::Literal(more)) => bytes.extend(more),
                (_, node) => nodes.push(node),
            }
        }
    }

    fn joined(&self, nodes: Vec<Node>) -> Node {
        // Only bytes that are written out change case: folding `~41` would let `41` back in.
        let cased = |node| match node {
            Node::Literal(_) if self.nocase => node.ignoring_case(),
            other => other,
        };
        match <[Node; 1]>::try_from(nodes) {
            Ok([only]) => cased(only),
            Err(nodes) if nodes.is_empty() => Node::Literal(Vec::new()),
            Err(nodes) => Node::Concat(nodes.into_iter().map(cased).collect()),
        }
    }

    fn byte(&mut self) -> Result<Node, Fault> {
        let start = self.at;
        let prefixed = ["0x", "0X", "\\x"].iter().any(|prefix| self.rest().starts_with(prefix));
        self.at += if prefixed { 2 } else { 0 };
        let high = self.nibble()?.ok_or_else(|| self.fault_here("expected a byte", SYNTAX))?;
        let split = prefixed && self.rest().starts_with(char::is_whitespace);
        let Some(low) = self.nibble()?.filter(|_| !split) else {
            return Err(self.half_byte(start));
        };
        Ok(match (high.0 << 4 | low.0, high.1 << 4 | low.1) {
            (value, 0xff) => Node::Literal(vec![value]),
            (value, mask) => Node::Class(ByteSet::masked(value, mask)),
        })
    }

    /// A digit's value and mask, or `None` where the bytes end.
    fn nibble(&mut self) -> Result<Option<(u8, u8)>, Fault> {
        let nibble = match self.peek() {
            None | Some('*' | '{' | '[' | '(' | ')' | '|' | '!' | '~' | ',' | ':') => return Ok(None),
            Some('?') => (0, 0),
            Some(other) => match other.to_digit(16) {
                Some(value) => (value as u8, 0xf),
                None => return Err(self.fault_here(format!("`{other}` is not a hex digit"), SYNTAX)),
            },
        };
        self.at += 1;
        Ok(Some(nibble))
    }

    /// Digits pair up across spaces, so the one left over is the last; the odd group is the culprit.
    fn half_byte(&self, last: usize) -> Fault {
        let is_digit = |c: char| c.is_ascii_hexdigit() || c == '?';
        let mut start = self.text[..last].trim_end_matches(|c| is_digit(c) || c == ' ').len();
        let mut span = last..last + 1;
        for group in self.text[start..=last].split(' ') {
            if group.len() % 2 == 1 {
                span = start..start + group.len();
                break;
            }
            start += group.len() + 1;
        }
        Fault::new(
            span,
            "an odd number of hex digits",
            "write each byte as two digits, with `?` for any digit",
        )
    }

    fn gap(&mut self, close: char) -> Result<Node, Fault> {
        let Some(length) = self.rest().find(close) else {
            return Err(self.fault_here(format!("this gap has no closing `{close}`"), GAP_SYNTAX));
        };
        let span = self.at..self.at + length + 1;
        let inside = &self.text[span.start + 1..span.end - 1];
        let fault = |cause: String| Fault::new(span.clone(), cause, GAP_SYNTAX);
        let number = |digits: &str| match digits.trim() {
            "" => Ok(None),
            digits => {
                digits.parse().map(Some).map_err(|_| fault(format!("`{digits}` is not a gap's length")))
            }
        };
        let (min, max) = match inside.split_once('-') {
            Some((min, max)) => (number(min)?.unwrap_or(0), number(max)?),
            None => number(inside)?.map(|n| (n, Some(n))).ok_or_else(|| fault("this gap is empty".into()))?,
        };
        if max.is_some_and(|max| max < min) {
            return Err(Fault::new(span, "this gap's bounds are reversed", "put the smaller number first"));
        }
        self.at = span.end;
        Ok(Node::gap(min, max))
    }

    fn branches(&mut self, depth: usize) -> Result<Vec<Vec<Node>>, Fault> {
        if depth == MAX_DEPTH {
            let cause = format!("alternatives nest more than {MAX_DEPTH} deep");
            return Err(self.fault_here(cause, "split the pattern into several"));
        }
        let open = self.at..self.at + 1;
        self.at += 1;
        let mut branches = Vec::new();
        loop {
            let branch = self.sequence(depth + 1)?;
            if self.peek().is_none() {
                return Err(Fault::new(open, "this `(` is never closed", "add a `)`"));
            }
            if branch.is_empty() {
                return Err(
                    self.fault_here("an alternative is empty", "give each alternative a byte or more")
                );
            }
            branches.push(branch);
            if !self.eat('|') {
                self.at += 1;
                return Ok(branches);
            }
        }
    }

    fn negation(&mut self, depth: usize) -> Result<Node, Fault> {
        let start = self.at;
        self.at += 1;
        let branches =
            if self.peek() == Some('(') { self.branches(depth)? } else { vec![vec![self.byte()?]] };
        let fault = |cause: &str, remedy| Fault::new(start..self.at, cause, remedy);
        if let Some(sets) = branches.iter().map(|nodes| one_byte(nodes)).collect::<Option<Vec<_>>>() {
            let excluded = sets.into_iter().fold(ByteSet::EMPTY, ByteSet::union);
            let excluded = if self.nocase { excluded.ignoring_case() } else { excluded };
            return match excluded.complement() {
                ByteSet::EMPTY => Err(fault("this negation excludes every byte", "negate less")),
                set => Ok(Node::Class(set)),
            };
        }
        let strings: Option<Vec<_>> = branches.iter().map(|nodes| plain_bytes(nodes)).collect();
        match strings.filter(|strings| strings.iter().all(|string| string.len() == strings[0].len())) {
            None => {
                Err(fault("only plain strings of one length can be negated", "write it as `!(aabb|ccdd)`"))
            }
            Some(_) if self.nocase => {
                Err(fault("`nocase` cannot apply to a negated string", "list each case"))
            }
            Some(strings) if strings[0].len() > MAX_NEGATED_BYTES => {
                let cause = format!("a negated string is longer than {MAX_NEGATED_BYTES} bytes");
                Err(fault(&cause, "make it a pattern of its own, and use `not` in the condition"))
            }
            Some(strings) => Ok(Node::none_of(&strings)),
        }
    }
}

fn plain_bytes(nodes: &[Node]) -> Option<&[u8]> {
    match nodes {
        [Node::Literal(bytes)] => Some(bytes),
        _ => None,
    }
}

fn one_byte(nodes: &[Node]) -> Option<ByteSet> {
    match (nodes, plain_bytes(nodes)) {
        ([Node::Class(set)], _) => Some(*set),
        (_, Some(&[byte])) => Some(ByteSet::single(byte)),
        _ => None,
    }
}
