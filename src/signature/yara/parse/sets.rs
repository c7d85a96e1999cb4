//! `of`, `for` and `with`.

use super::cursor::{Parser, name_of};
use crate::signature::yara::fault::Result;
use crate::signature::yara::syntax::{Expression, Iterable, Kind, Member, Name, Quantifier, Selector};
use crate::signature::yara::tokens::Kind as Lexeme;

impl Parser<'_> {
    /// `for`, `with`, or `of` after `all`, `any` or `none`, if one of them comes next.
    pub(super) fn opened_by_keyword(&mut self) -> Result<Option<Kind>> {
        if self.accept("for") {
            return self.for_loop().map(Some);
        }
        // `with` is an ordinary name to libyara.
        if self.sees(2, "=") && self.accept("with") {
            return self.with().map(Some);
        }
        self.keyword_quantifier().map(|quantifier| self.of(quantifier)).transpose()
    }

    /// The rest of an `of` that opened with this number.
    pub(super) fn counted_of(&mut self, amount: Expression) -> Result<Kind> {
        let quantifier = self.counted_quantifier(amount);
        self.of(quantifier)
    }

    /// Whether the next token is the `%` of `50% of` or of `for 50% i, j in`, rather than a remainder.
    pub(super) fn sees_percent_sign(&self) -> bool {
        let mut distance = 2;
        while self.sees(0, "%") && self.sees(distance, ",") {
            distance += 2;
        }
        let is_word = self.rest().get(distance - 1).is_some_and(|token| token.kind == Lexeme::Word);
        self.sees(0, "%") && (self.sees(1, "of") || (is_word && self.sees(distance, "in")))
    }

    fn keyword_quantifier(&mut self) -> Option<Quantifier> {
        let known = [("all", Quantifier::All), ("any", Quantifier::Any), ("none", Quantifier::None)];
        known.into_iter().find(|(word, _)| self.accept(word)).map(|(_, quantifier)| quantifier)
    }

    fn counted_quantifier(&mut self, amount: Expression) -> Quantifier {
        if self.accept("%") {
            Quantifier::Percent(Box::new(amount))
        } else {
            Quantifier::Count(Box::new(amount))
        }
    }

    fn of(&mut self, quantifier: Quantifier) -> Result<Kind> {
        self.expect("of")?;
        if self.sees_string_set() {
            return Ok(Kind::OfStrings(quantifier, self.string_set()?, self.place()?));
        }
        self.expect("(")?;
        let members =
            self.list(|this| match this.sees(1, "*") && (this.sees(2, ",") || this.sees(2, ")")) {
                true => Ok(Member::Rules(Selector {
                    name: this.name("a rule's name")?,
                    is_wildcard: this.accept("*"),
                })),
                false => this.condition().map(Member::Condition),
            })?;
        Ok(Kind::OfConditions(quantifier, members))
    }

    fn sees_string_set(&self) -> bool {
        let mut inside = self.rest().iter().skip(1).take_while(|token| !token.is(")"));
        self.sees(0, "them") || inside.all(|token| token.text[0] == b'$' || token.is_any(&[",", "*"]))
    }

    fn string_set(&mut self) -> Result<Vec<Selector>> {
        let start = self.start();
        if !self.sees_string_set() {
            return Err(self.expected("`them` or a list of strings"));
        }
        if self.accept("them") {
            let name = Name { text: String::new(), span: self.since(start) };
            return Ok(vec![Selector { name, is_wildcard: true }]);
        }
        self.expect("(")?;
        self.list(|this| {
            let name = name_of(this.expect_kind(Lexeme::Pattern, "a string's name")?);
            Ok(Selector { name, is_wildcard: this.accept("*") })
        })
    }

    fn for_loop(&mut self) -> Result<Kind> {
        let quantifier = match self.keyword_quantifier() {
            Some(quantifier) => quantifier,
            None => self.value().map(|amount| self.counted_quantifier(amount))?,
        };
        if self.accept("of") {
            return Ok(Kind::ForOf(quantifier, self.string_set()?, self.body()?));
        }
        let mut names = vec![self.name("`of` or a variable")?];
        while self.accept(",") {
            names.push(self.name("a variable")?);
        }
        self.expect("in")?;
        Ok(Kind::ForIn(quantifier, names, self.iterable()?, self.body()?))
    }

    fn iterable(&mut self) -> Result<Iterable> {
        if !self.accept("(") {
            return self.path().map(Iterable::Collection);
        }
        let mut values = vec![self.value()?];
        if self.sees(0, "..") {
            return self.range_from(values.remove(0)).map(Iterable::Range);
        }
        if self.accept(",") {
            values.extend(self.list(Self::value)?);
        } else {
            self.expect(")")?;
        }
        Ok(Iterable::List(values))
    }

    fn with(&mut self) -> Result<Kind> {
        let mut variables = Vec::new();
        while variables.is_empty() || self.accept(",") {
            let name = self.name("a variable")?;
            self.expect("=")?;
            variables.push((name, self.value()?));
        }
        Ok(Kind::With(variables, self.body()?))
    }

    fn body(&mut self) -> Result<Box<Expression>> {
        self.expect(":")?;
        self.expect("(")?;
        let body = self.condition()?;
        self.expect(")")?;
        Ok(Box::new(body))
    }
}
