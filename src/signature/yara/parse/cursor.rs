//! The parser's place among the tokens of one item.

use crate::signature::yara::fault::{Fault, MAX_DEPTH, Result};
use crate::signature::yara::syntax::{Name, Span};
use crate::signature::yara::tokens::{Kind, Token};

/// The words that neither libyara nor YARA-X takes for a name.
const KEYWORDS: &str = "all and any ascii at base64 base64wide condition contains defined endswith entrypoint \
    false filesize for fullword global icontains iendswith iequals import in include istartswith matches meta \
    nocase none not of or private rule startswith strings them true wide xor";

pub struct Parser<'a> {
    tokens: &'a [Token<'a>],
    next: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    pub fn new(tokens: &'a [Token<'a>]) -> Self {
        Self { tokens, next: 0, depth: 0 }
    }

    /// The tokens that have not been taken.
    pub fn rest(&self) -> &'a [Token<'a>] {
        &self.tokens[self.next..]
    }

    /// Whether the token this far ahead is `text`.
    pub fn sees(&self, distance: usize, text: &str) -> bool {
        self.rest().get(distance).is_some_and(|token| token.is(text))
    }

    pub fn advance(&mut self, count: usize) {
        self.next += count;
    }

    pub fn accept(&mut self, text: &str) -> bool {
        let found = self.sees(0, text);
        self.advance(found.into());
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.accept(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn accept_kind(&mut self, kind: Kind) -> Option<Token<'a>> {
        let token = *self.rest().first().filter(|token| token.kind == kind)?;
        self.advance(1);
        Some(token)
    }

    pub fn expect_kind(&mut self, kind: Kind, what: &str) -> Result<Token<'a>> {
        self.accept_kind(kind).ok_or_else(|| self.expected(what))
    }

    /// A word that is not a keyword.
    pub fn name(&mut self, what: &str) -> Result<Name> {
        if self.rest().first().is_some_and(|token| KEYWORDS.split(' ').any(|keyword| token.is(keyword))) {
            return Err(self.expected(what));
        }
        Ok(name_of(self.expect_kind(Kind::Word, what)?))
    }

    /// Items with commas between them, up to the closing bracket.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(",") && !self.sees(0, ")") {
            items.push(item(self)?);
        }
        self.expect(")")?;
        Ok(items)
    }

    /// Where the next token starts.
    pub fn start(&self) -> usize {
        self.rest().first().map_or(self.end(), |token| token.start)
    }

    /// Where the last token that was taken ends.
    pub fn end(&self) -> usize {
        self.tokens[..self.next].last().map_or(0, Token::end)
    }

    pub fn since(&self, start: usize) -> Span {
        start..self.end()
    }

    /// Runs `parse`, and afterwards takes back the levels that it has gone down.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let result = self.descend().and_then(|()| parse(self));
        self.depth = depth;
        result
    }

    /// Counts one more level of the syntax tree, which is walked recursively.
    pub fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let cause = format!("brackets and operators are nested more than {MAX_DEPTH} deep");
            return Err(Fault::too_large(cause, self.start()..self.start() + 1));
        }
        Ok(())
    }

    /// The error for a next token that is not `what`.
    pub fn expected(&self, what: &str) -> Fault {
        match self.rest().first() {
            None => Fault::error(
                format!("syntax error: the rule ends where {what} should come"),
                self.since(self.end()),
            )
            .with_remedy("check for a missing `}`, `)` or operand"),
            Some(token) if token.text.starts_with(b"/*") => {
                Fault::error("this comment never ends", token.start..token.start + 2)
            }
            Some(token) => {
                let found: String = String::from_utf8_lossy(token.text).chars().take(24).collect();
                Fault::error(format!("syntax error at `{found}`: expected {what}"), token.span())
            }
        }
    }
}

/// A word, or the name of a string without its sigil.
pub fn name_of(token: Token<'_>) -> Name {
    let text = &token.text[usize::from(token.kind == Kind::Pattern)..];
    Name { text: String::from_utf8_lossy(text).into_owned(), span: token.span() }
}
