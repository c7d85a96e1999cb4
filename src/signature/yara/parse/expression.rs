//! Conditions, from `or` down to single terms.

use super::cursor::{Parser, name_of};
use super::literals;
use crate::signature::expr::{Arithmetic, Binary, Comparison, TextTest, Unary};
use crate::signature::yara::fault::Result;
use crate::signature::yara::regex::Regex;
use crate::signature::yara::syntax::{Expression, Kind, Path, Place, Question, Step};
use crate::signature::yara::tokens::Kind as Lexeme;

/// The operators that give a truth value. They bind less tightly than any of [`ARITHMETIC`].
const TESTS: [(&str, Binary); 14] = [
    ("==", Binary::Compare(Comparison::Equal)),
    ("!=", Binary::Compare(Comparison::Unequal)),
    ("<", Binary::Compare(Comparison::Less)),
    ("<=", Binary::Compare(Comparison::AtMost)),
    (">", Binary::Compare(Comparison::Greater)),
    (">=", Binary::Compare(Comparison::AtLeast)),
    ("contains", Binary::Text(TextTest::Contains)),
    ("startswith", Binary::Text(TextTest::StartsWith)),
    ("endswith", Binary::Text(TextTest::EndsWith)),
    ("icontains", Binary::TextIgnoringCase(TextTest::Contains)),
    ("istartswith", Binary::TextIgnoringCase(TextTest::StartsWith)),
    ("iendswith", Binary::TextIgnoringCase(TextTest::EndsWith)),
    ("iequals", Binary::TextIgnoringCase(TextTest::Equals)),
    ("matches", Binary::Matches),
];

/// The operators on numbers, each with how tightly it binds.
const ARITHMETIC: [(&str, Arithmetic, u8); 10] = [
    ("|", Arithmetic::Or, 1),
    ("^", Arithmetic::Xor, 2),
    ("&", Arithmetic::And, 3),
    ("<<", Arithmetic::ShiftLeft, 4),
    (">>", Arithmetic::ShiftRight, 4),
    ("+", Arithmetic::Add, 5),
    ("-", Arithmetic::Subtract, 5),
    ("*", Arithmetic::Multiply, 6),
    ("\\", Arithmetic::Divide, 6),
    ("%", Arithmetic::Remainder, 6),
];

impl Parser<'_> {
    pub(super) fn condition(&mut self) -> Result<Expression> {
        // Brackets count as two levels, for the `or` and the `and` that may be in them.
        self.nested(|this| {
            this.descend()?;
            this.joined("or", Kind::Or, |this| this.joined("and", Kind::And, Self::test))
        })
    }

    /// A number or a string: an expression without tests, outside brackets.
    pub(super) fn value(&mut self) -> Result<Expression> {
        self.arithmetic(0)
    }

    /// `(first..last)`.
    pub(super) fn range(&mut self) -> Result<Box<[Expression; 2]>> {
        self.expect("(")?;
        let first = self.nested(Self::value)?;
        self.range_from(first)
    }

    pub(super) fn range_from(&mut self, first: Expression) -> Result<Box<[Expression; 2]>> {
        self.expect("..")?;
        let last = self.nested(Self::value)?;
        self.expect(")")?;
        Ok(Box::new([first, last]))
    }

    pub(super) fn place(&mut self) -> Result<Place> {
        if self.accept("at") {
            Ok(Place::At(Box::new(self.nested(Self::value)?)))
        } else if self.accept("in") {
            self.range().map(Place::In)
        } else {
            Ok(Place::Anywhere)
        }
    }

    pub(super) fn path(&mut self) -> Result<Path> {
        let mut path = Path { root: self.name("an expression")?, steps: Vec::new() };
        loop {
            let step = if self.accept(".") {
                Step::Member(name_of(self.expect_kind(Lexeme::Word, "the name of a field")?).text)
            } else if let Some(key) = self.index()? {
                Step::Index(*key)
            } else if self.accept("(") {
                Step::Call(if self.accept(")") { Vec::new() } else { self.list(Self::condition)? })
            } else {
                return Ok(path);
            };
            path.steps.push((step, self.end()));
        }
    }

    fn joined(
        &mut self,
        word: &str,
        join: fn(Vec<Expression>) -> Kind,
        part: impl Fn(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        let (start, first) = (self.start(), part(self)?);
        if !self.sees(0, word) {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.accept(word) {
            parts.push(part(self)?);
        }
        Ok(Expression { kind: join(parts), span: self.since(start) })
    }

    /// An operand of `and`.
    fn test(&mut self) -> Result<Expression> {
        let start = self.start();
        let kind = if self.accept("not") {
            Kind::Unary(Unary::Not, Box::new(self.nested(Self::test)?))
        } else if self.accept("defined") {
            Kind::Unary(Unary::Defined, Box::new(self.nested(Self::test)?))
        } else if let Some(kind) = self.opened_by_keyword()? {
            kind
        } else {
            let left = self.value()?;
            match TESTS.iter().find(|(text, _)| self.accept(text)) {
                Some(&(_, operator)) => Kind::Binary(operator, Box::new([left, self.value()?])),
                None if self.sees(0, "of") || self.sees(0, "%") => self.counted_of(left)?,
                None => return Ok(left),
            }
        };
        Ok(Expression { kind, span: self.since(start) })
    }

    /// Terms joined by operators that bind more tightly than `above`.
    fn arithmetic(&mut self, above: u8) -> Result<Expression> {
        let (start, left) = (self.start(), self.term()?);
        match self.operator(above) {
            Some(_) => self.nested(|this| this.operations(start, left, above)),
            None => Ok(left),
        }
    }

    fn operations(&mut self, start: usize, mut left: Expression, above: u8) -> Result<Expression> {
        while let Some((operator, binding)) = self.operator(above) {
            self.advance(1);
            self.descend()?;
            let kind =
                Kind::Binary(Binary::Arithmetic(operator), Box::new([left, self.arithmetic(binding)?]));
            left = Expression { kind, span: self.since(start) };
        }
        Ok(left)
    }

    fn operator(&self, above: u8) -> Option<(Arithmetic, u8)> {
        let &(_, operator, binding) = ARITHMETIC.iter().find(|(text, ..)| self.sees(0, text))?;
        (binding > above && !self.sees_percent_sign()).then_some((operator, binding))
    }

    fn term(&mut self) -> Result<Expression> {
        let start = self.start();
        let kind = if self.accept("(") {
            let inner = self.condition()?;
            self.expect(")")?;
            inner.kind
        } else if self.accept("-") {
            Kind::Unary(Unary::Negate, Box::new(self.nested(Self::term)?))
        } else if self.accept("~") {
            Kind::Unary(Unary::Complement, Box::new(self.nested(Self::term)?))
        } else if let Some(token) = self.accept_kind(Lexeme::Pattern) {
            Kind::String(name_of(token), self.question(token.text[0])?)
        } else if let Some(kind) = self.literal()? {
            kind
        } else {
            Kind::Path(self.path()?)
        };
        Ok(Expression { kind, span: self.since(start) })
    }

    fn literal(&mut self) -> Result<Option<Kind>> {
        let Some(&token) = self.rest().first() else { return Ok(None) };
        let kind = match (token.kind, token.text) {
            (Lexeme::Number, _) => match literals::float(token) {
                Some(number) => Kind::Float(number),
                None => Kind::Integer(literals::integer(token)?.into()),
            },
            (Lexeme::Text, _) => Kind::Text(literals::text(token)?),
            (Lexeme::Regex, _) => Kind::Regex(Box::new(Regex::parse(token, false)?)),
            (_, b"true" | b"false") => Kind::Boolean(token.is("true")),
            (_, b"filesize") => Kind::Filesize,
            (_, b"entrypoint") => Kind::EntryPoint,
            _ => return Ok(None),
        };
        self.advance(1);
        Ok(Some(kind))
    }

    fn question(&mut self, sigil: u8) -> Result<Question> {
        Ok(match sigil {
            b'$' => Question::Matches(self.place()?),
            b'#' if self.accept("in") => Question::Count(Some(self.range()?)),
            b'#' => Question::Count(None),
            b'@' => Question::Offset(self.index()?),
            _ => Question::Length(self.index()?),
        })
    }

    /// `[key]`, if that comes next.
    fn index(&mut self) -> Result<Option<Box<Expression>>> {
        if !self.accept("[") {
            return Ok(None);
        }
        let key = self.nested(Self::value)?;
        self.expect("]")?;
        Ok(Some(Box::new(key)))
    }
}
