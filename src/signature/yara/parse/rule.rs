//! Imports, includes and rules, with their metadata and strings.

use super::cursor::{Parser, name_of};
use super::literals;
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::regex::Regex;
use crate::signature::yara::syntax::{Alphabet, Body, Declaration, Expression, Item, Modifiers, Name, Rule};
use crate::signature::yara::tokens::{Kind, Token};
use crate::signature::{MetaValue, decode};

const BASE64: &Alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const TEXT_MODIFIERS: &[&str] =
    &["private", "ascii", "wide", "nocase", "fullword", "xor", "base64", "base64wide"];
const REGEX_MODIFIERS: &[&str] = &["private", "ascii", "wide", "nocase", "fullword"];
const HEX_MODIFIERS: &[&str] = &["private"];
/// The modifiers that do not go together.
const CONFLICTS: [(&str, &str); 7] = [
    ("xor", "nocase"),
    ("base64", "nocase"),
    ("base64", "xor"),
    ("base64", "fullword"),
    ("base64wide", "nocase"),
    ("base64wide", "xor"),
    ("base64wide", "fullword"),
];

/// Parses tokens that are one import, include or rule.
pub fn item<'a>(tokens: &'a [Token<'a>]) -> Result<Item> {
    whole(tokens, "the next rule", |parser| {
        if parser.accept("import") {
            parser.quoted_name("the module's name in quotes").map(Item::Import)
        } else if parser.accept("include") {
            parser.quoted_name("a path in quotes").map(Item::Include)
        } else {
            Ok(Item::Rule(Box::new(parser.rule()?)))
        }
    })
}

/// Parses tokens that are one condition.
pub fn condition<'a>(tokens: &'a [Token<'a>]) -> Result<Expression> {
    whole(tokens, "an operator", Parser::condition)
}

fn whole<'a, T>(
    tokens: &'a [Token<'a>],
    next: &str,
    parse: impl FnOnce(&mut Parser<'a>) -> Result<T>,
) -> Result<T> {
    let mut parser = Parser::new(tokens);
    let parsed = parse(&mut parser)?;
    if parser.rest().is_empty() { Ok(parsed) } else { Err(parser.expected(next)) }
}

impl Parser<'_> {
    fn quoted_name(&mut self, what: &str) -> Result<Name> {
        let token = self.expect_kind(Kind::Text, what)?;
        Ok(Name {
            text: String::from_utf8_lossy(literals::unquoted(token)?).into_owned(),
            span: token.span(),
        })
    }

    fn rule(&mut self) -> Result<Rule> {
        let mut is_private = false;
        while self.sees(0, "private") || self.sees(0, "global") {
            is_private |= self.sees(0, "private");
            self.advance(1);
        }
        self.expect("rule")?;
        let name = self.name("the rule's name")?;
        let tags = if self.accept(":") { self.tags()? } else { Vec::new() };
        self.expect("{")?;
        let metadata = self.section("meta", |parser| parser.sees(1, "="), Self::metadata)?;
        let is_string = |parser: &Self| parser.rest().first().is_some_and(|token| token.text[0] == b'$');
        let strings = self.section("strings", is_string, Self::declaration)?;
        self.expect("condition")?;
        self.expect(":")?;
        let condition = self.condition()?;
        self.expect("}")?;
        Ok(Rule { name, is_private, tags, metadata, strings, condition })
    }

    fn tags(&mut self) -> Result<Vec<String>> {
        let mut tags = vec![self.name("a tag")?.text];
        while !self.sees(0, "{") {
            let tag = self.name("a tag or `{`")?;
            if tags.contains(&tag.text) {
                return Err(Fault::error(format!("the tag `{}` is given twice", tag.text), tag.span));
            }
            tags.push(tag.text);
        }
        Ok(tags)
    }

    /// The entries of a section, of which there is at least one if the section is there.
    fn section<T>(
        &mut self,
        keyword: &str,
        has_more: impl Fn(&Self) -> bool,
        entry: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut entries = Vec::new();
        if self.accept(keyword) {
            self.expect(":")?;
            while entries.is_empty() || has_more(self) {
                entries.push(entry(self)?);
            }
        }
        Ok(entries)
    }

    fn metadata(&mut self) -> Result<(String, MetaValue)> {
        let name = name_of(self.expect_kind(Kind::Word, "the name of a piece of metadata")?).text;
        self.expect("=")?;
        if let Some(token) = self.accept_kind(Kind::Text) {
            return Ok((name, MetaValue::Text(decode::text(&literals::text(token)?).into_owned())));
        }
        if let Some(truth) = ["false", "true"].iter().position(|word| self.accept(word)) {
            return Ok((name, MetaValue::Boolean(truth == 1)));
        }
        let sign = if self.accept("-") { "-" } else { "" };
        let token = self.expect_kind(Kind::Number, "a string, a number, `true` or `false`")?;
        let number = match literals::float(token) {
            Some(_) => format!("{sign}{}", String::from_utf8_lossy(token.text)),
            None => format!("{sign}{}", literals::integer(token)?),
        };
        // Fractions, and numbers too large for the model, are kept as text.
        Ok((name, number.parse().map_or_else(|_| MetaValue::Text(number.clone()), MetaValue::Integer)))
    }

    fn declaration(&mut self) -> Result<Declaration> {
        if self.rest().first().is_none_or(|token| token.text[0] != b'$') {
            return Err(self.expected("a string's name, such as `$a`"));
        }
        let name = name_of(self.expect_kind(Kind::Pattern, "a string's name")?);
        self.expect("=")?;
        let (body, modifiers) = if self.accept("{") {
            (Body::Hex(self.hex_string()?), self.modifiers(HEX_MODIFIERS)?)
        } else if let Some(token) = self.accept_kind(Kind::Regex) {
            let modifiers = self.modifiers(REGEX_MODIFIERS)?;
            (Body::Regex(Regex::parse(token, modifiers.nocase)?), modifiers)
        } else {
            let token = self.expect_kind(Kind::Text, "text in quotes, hex in braces or a regex")?;
            (Body::Text(literals::text(token)?), self.modifiers(TEXT_MODIFIERS)?)
        };
        Ok(Declaration { name, body, modifiers })
    }

    fn modifiers(&mut self, allowed: &[&str]) -> Result<Modifiers> {
        let (mut modifiers, mut given) = (Modifiers::default(), Vec::new());
        while let Some(&word) = TEXT_MODIFIERS.iter().find(|word| self.accept(word)) {
            let refuse = |cause: String| Err(Fault::error(cause, self.since(self.end() - word.len())));
            let conflicts =
                |other: &&&str| CONFLICTS.contains(&(word, **other)) || CONFLICTS.contains(&(**other, word));
            match given.iter().find(conflicts) {
                Some(other) => return refuse(format!("`{word}` does not go with `{other}`")),
                None if given.contains(&word) => return refuse(format!("`{word}` is given twice")),
                None if !allowed.contains(&word) => {
                    return refuse(format!("this kind of string cannot be `{word}`"));
                }
                None => given.push(word),
            }
            match word {
                "ascii" => modifiers.ascii = true,
                "wide" => modifiers.wide = true,
                "nocase" => modifiers.nocase = true,
                "fullword" => modifiers.fullword = true,
                "xor" => modifiers.xor = Some(self.xor_keys()?),
                "base64" => modifiers.base64 = Some(self.alphabet()?),
                "base64wide" => modifiers.base64wide = Some(self.alphabet()?),
                _ => {}
            }
        }
        Ok(modifiers)
    }

    fn xor_keys(&mut self) -> Result<(u8, u8)> {
        let start = self.start();
        if !self.accept("(") {
            return Ok((0, u8::MAX));
        }
        let key = |parser: &mut Self| literals::integer(parser.expect_kind(Kind::Number, "a key")?);
        let first = key(self)?;
        let last = if self.accept("-") { key(self)? } else { first };
        self.expect(")")?;
        match (u8::try_from(first), u8::try_from(last)) {
            (Ok(first), Ok(last)) if first <= last => Ok((first, last)),
            _ => Err(Fault::error("keys go from 0 to 255, the lower one first", self.since(start))),
        }
    }

    fn alphabet(&mut self) -> Result<Alphabet> {
        if !self.accept("(") {
            return Ok(*BASE64);
        }
        let token = self.expect_kind(Kind::Text, "an alphabet in quotes")?;
        self.expect(")")?;
        literals::text(token)?.try_into().map_err(|_| Fault::error("an alphabet has 64 bytes", token.span()))
    }
}
