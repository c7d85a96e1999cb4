//! Hex strings.

use super::cursor::Parser;
use super::literals;
use crate::object::fields::hex_digit;
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::regex::{one_of, sequence};
use crate::signature::yara::tokens::{Kind, Token};
use crate::signature::{ByteSet, Node};

impl Parser<'_> {
    /// What follows the opening brace.
    pub(super) fn hex_string(&mut self) -> Result<Node> {
        let node = self.hex_sequence()?;
        self.expect("}")?;
        Ok(node)
    }

    /// Bytes and alternatives, with jumps between them.
    fn hex_sequence(&mut self) -> Result<Node> {
        let mut nodes = Vec::new();
        loop {
            if self.accept("(") {
                nodes.push(self.nested(Self::hex_alternatives)?);
            } else {
                self.hex_bytes(&mut nodes)?;
            }
            if ["}", ")", "|"].iter().any(|end| self.sees(0, end)) {
                return Ok(sequence(nodes));
            }
            while self.accept("[") {
                nodes.push(self.jump()?);
            }
        }
    }

    fn hex_alternatives(&mut self) -> Result<Node> {
        let mut branches = vec![self.hex_sequence()?];
        while self.accept("|") {
            branches.push(self.hex_sequence()?);
        }
        self.expect(")")?;
        Ok(Node::Alternation(branches))
    }

    /// Digits and wildcards that are written together. They may have been cut into several tokens.
    fn hex_bytes(&mut self, nodes: &mut Vec<Node>) -> Result<()> {
        let is_part =
            |token: &Token<'_>| matches!(token.kind, Kind::Word | Kind::Number) || token.is_any(&["?", "~"]);
        let (start, mut text) = (self.start(), Vec::<u8>::new());
        while let Some(token) =
            self.rest().first().filter(|next| is_part(next) && next.start == start + text.len())
        {
            text.extend(token.text);
            self.advance(1);
        }
        if text.is_empty() {
            return Err(self.expected("a byte in hex"));
        }
        let mut rest = text.as_slice();
        while !rest.is_empty() {
            let at = start + text.len() - rest.len();
            let (set, length) = match *rest {
                [b'~', high, low, ..] => {
                    (byte(high, low).map(ByteSet::complement).filter(|set| !set.is_empty()), 3)
                }
                [high, low, ..] => (byte(high, low), 2),
                _ => (None, 1),
            };
            let fault = || Fault::error("this is not a byte in hex", at..at + length);
            nodes.push(one_of(
                set.ok_or_else(|| fault().with_remedy("write two hex digits, or `?` for either"))?,
            ));
            rest = &rest[length..];
        }
        Ok(())
    }

    /// What follows the opening bracket.
    fn jump(&mut self) -> Result<Node> {
        let start = self.end() - 1;
        let first = self.jump_length()?;
        let is_range = self.accept("-");
        let last = if is_range { self.jump_length()? } else { first };
        self.expect("]")?;
        match (first.unwrap_or(0), last) {
            (0, _) if !is_range => Err(Fault::error("this jump has no length", self.since(start))),
            (first, Some(last)) if first > last => {
                Err(Fault::error("this jump ends before it starts", self.since(start)))
            }
            (first, last) => Ok(Node::gap(first, last)),
        }
    }

    fn jump_length(&mut self) -> Result<Option<u64>> {
        let Some(token) = self.accept_kind(Kind::Number) else { return Ok(None) };
        match literals::integer(token)? {
            length @ ..=0xffff_ffff => Ok(Some(length)),
            _ => Err(Fault::error("a jump must be shorter than 4 GiB", token.span())),
        }
    }
}

fn byte(high: u8, low: u8) -> Option<ByteSet> {
    let nibble =
        |digit| if digit == b'?' { Some((0, 0)) } else { hex_digit(digit).map(|value| (value, 0xf)) };
    Some(match (nibble(high)?, nibble(low)?) {
        ((high, 0xf), (low, 0xf)) => ByteSet::single(high << 4 | low),
        ((high, high_mask), (low, low_mask)) => ByteSet::masked(high << 4 | low, high_mask << 4 | low_mask),
    })
}
