//! Questions about one string: `$a`, `#a`, `@a` and `!a`.

use super::compiler::{Compiler, check_size};
use super::resolved::{Type, Typed};
use crate::signature::expr::Expr;
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::strings;
use crate::signature::yara::syntax::{Expression, Name, Place, Question};

impl<'a> Compiler<'a> {
    pub(super) fn about_string(&mut self, name: &Name, question: &'a Question) -> Result<Typed> {
        let string = self.string(name)?;
        let pattern = self.scope.first_pattern + string;
        let expr = match question {
            Question::Matches(place) => return Ok((self.matched(string, place)?, Type::Boolean)),
            Question::Count(None) => Expr::Count(pattern),
            Question::Count(Some(range)) => Expr::CountIn(pattern, self.range(range)?),
            Question::Offset(number) => Expr::Offset(pattern, self.occurrence(number.as_deref())?),
            Question::Length(number) => {
                let finder = self.scope.declarations.get(string).and_then(strings::length_finder);
                finder.iter().try_for_each(|finder| check_size(&finder.regex, &name.span))?;
                Expr::Length(pattern, self.occurrence(number.as_deref())?, finder.map(Box::new))
            }
        };
        Ok((self.on_whole_words(string, expr), Type::Integer))
    }

    /// Whether the string at this position of the rule matches at `place`.
    pub(super) fn matched(&mut self, string: usize, place: &'a Place) -> Result<Expr> {
        let pattern = self.scope.first_pattern + string;
        let expr = match place {
            Place::Anywhere => Expr::Matched(pattern),
            Place::At(offset) => Expr::At(pattern, self.integer(offset)?),
            Place::In(range) => Expr::In(pattern, self.range(range)?),
        };
        Ok(self.on_whole_words(string, expr))
    }

    /// The pattern of a `fullword` regex accepts a start if any length ends a word, but YARA tests only the
    /// length that the regex prefers.
    fn on_whole_words(&self, string: usize, question: Expr) -> Expr {
        let declaration = self.scope.declarations.get(string).filter(|string| string.modifiers.fullword);
        match declaration.and_then(strings::word_finder) {
            Some(finder) => {
                Expr::WholeWords(self.scope.first_pattern + string, Box::new(finder), Box::new(question))
            }
            None => question,
        }
    }

    fn occurrence(&mut self, number: Option<&'a Expression>) -> Result<Box<Expr>> {
        number.map_or_else(|| Ok(Box::new(Expr::Integer(1))), |number| self.integer(number))
    }

    /// The position of a string among those of the rule.
    fn string(&mut self, name: &Name) -> Result<usize> {
        let refuse = |cause: String| Fault::error(cause, name.span.clone());
        if name.text.is_empty() {
            let outside = || refuse("a string without a name works only inside `for … of`".to_owned());
            return self.scope.current.ok_or_else(outside);
        }
        let position = self.scope.strings.iter().position(|(declared, _)| *declared == name.text);
        let position = position.ok_or_else(|| refuse(format!("`${}` is not declared", name.text)))?;
        self.scope.strings[position].1 = true;
        Ok(position)
    }
}
