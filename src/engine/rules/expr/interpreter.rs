//! Walks one expression.

use std::borrow::Cow;

use boreal::module::Value as Foreign;

use super::value::Value;
use super::{ExprEvaluator, Result};
use crate::engine::rules::subject::Matches;
use crate::signature::expr::{Expr, Field, Part, Step};

pub struct Interpreter<'a> {
    pub object: &'a ExprEvaluator<'a>,
    pub matches: &'a dyn Matches,
    /// Of the enclosing `for` and `with`, outermost first.
    variables: Vec<Value<'a>>,
}

impl<'a> Interpreter<'a> {
    pub fn new(object: &'a ExprEvaluator<'a>, matches: &'a dyn Matches) -> Self {
        Self { object, matches, variables: Vec::new() }
    }

    pub fn truth(&mut self, expr: &'a Expr) -> Result<bool> {
        Ok(self.value(expr)?.is_true())
    }

    pub fn integer(&mut self, expr: &'a Expr) -> Result<Option<i64>> {
        Ok(self.value(expr)?.integer())
    }

    pub fn bounds(&mut self, [first, last]: &'a [Expr; 2]) -> Result<Option<(i64, i64)>> {
        Ok(self.integer(first)?.zip(self.integer(last)?))
    }

    /// Whether `body` is true with `value` as a new variable.
    pub fn truth_with(&mut self, value: Value<'a>, body: &'a Expr) -> Result<bool> {
        self.variables.push(value);
        let truth = self.truth(body);
        self.variables.pop();
        truth
    }

    pub fn value(&mut self, expr: &'a Expr) -> Result<Value<'a>> {
        let ExprEvaluator { content, externals, budget, .. } = self.object;
        budget.spend_steps(1)?;
        Ok(match expr {
            Expr::Integer(number) => Value::Integer(*number),
            Expr::Float(number) => Value::Float(*number),
            Expr::Bytes(bytes) => bytes.as_slice().into(),
            Expr::Regex(regex) => Value::Regex(regex),
            Expr::Filesize => Value::natural(content.source.size()),
            Expr::EntryPoint => self.entry_point()?,
            Expr::External(external) => Value::Bytes(Cow::Borrowed(externals.get(*external)?)),
            Expr::Variable(slot) => self.variables.get(*slot).cloned().unwrap_or_default(),
            Expr::Read(number, offset) => match self.integer(offset)? {
                Some(offset) => content.number(*number, offset, budget)?,
                None => Value::Undefined,
            },
            Expr::Matched(pattern) => self.matches.present(*pattern)?.into(),
            Expr::Count(pattern) => Value::natural(self.matches.count(*pattern)?),
            Expr::At(pattern, offset) => {
                let bounds = self.integer(offset)?.map(|offset| (offset, offset));
                self.is_within(*pattern, bounds)?
            }
            Expr::In(pattern, range) => self.bounds(range).and_then(|at| self.is_within(*pattern, at))?,
            Expr::CountIn(pattern, range) => {
                self.bounds(range).and_then(|at| self.count_within(*pattern, at))?
            }
            Expr::Offset(pattern, number) => {
                self.nth(*pattern, number)?.map_or(Value::Undefined, |span| Value::natural(span.start))
            }
            Expr::Length(pattern, number, finder) => match self.nth(*pattern, number)? {
                Some(span) => Value::natural(self.length(span, finder.as_deref())?),
                None => Value::Undefined,
            },
            Expr::Unary(operator, operand) => self.value(operand)?.unary(*operator),
            Expr::Binary(operator, operands) => {
                let (left, right) = (self.value(&operands[0])?, self.value(&operands[1])?);
                budget.spend_steps(left.weight())?;
                left.binary(*operator, &right).unwrap_or_default()
            }
            Expr::Of(quantifier, parts) => self.of(quantifier, parts)?,
            Expr::For(quantifier, items, body) => self.repeat(quantifier, items, body)?,
            Expr::With(pair) => {
                self.value(&pair[0]).and_then(|value| self.truth_with(value, &pair[1]))?.into()
            }
            Expr::Field(field) => self.field(field)?,
            Expr::Entries(field) => self.entries(field)?,
            Expr::Call(call) => self.call(call)?,
        })
    }

    /// The values, unless one is undefined.
    pub fn arguments(&mut self, arguments: &'a [Expr]) -> Result<Option<Vec<Value<'a>>>> {
        let values = arguments.iter().map(|argument| self.value(argument)).collect::<Result<Vec<_>>>()?;
        self.object.budget.spend_steps(values.iter().map(|value| 4 + value.weight()).sum())?;
        Ok(values.iter().all(Value::is_defined).then_some(values))
    }

    /// Where a field's steps lead, short of a call at their end.
    pub fn follow(&mut self, field: &'a Field) -> Result<Option<&'a Foreign>> {
        let mut place = self.object.modules.get(field.part)?.field(&field.name);
        for step in &field.steps {
            place = match (place, step) {
                (Some(Foreign::Object(members)), Step::Member(name)) => members.get(name.as_str()),
                (Some(Foreign::Array(items)), Step::Index(index)) => {
                    self.integer(index)?.and_then(|index| items.get(usize::try_from(index).ok()?))
                }
                (Some(Foreign::Dictionary(entries)), Step::Index(key)) => {
                    self.value(key)?.bytes().and_then(|key| entries.get(key))
                }
                (_, Step::Call(_)) => break,
                _ => return Ok(None),
            };
        }
        Ok(place)
    }

    fn field(&mut self, field: &'a Field) -> Result<Value<'a>> {
        Ok(match (self.follow(field)?, field.steps.last()) {
            (Some(Foreign::Function(function)), Some(Step::Call(arguments))) => {
                let parsed = self.object.modules.get(field.part)?;
                self.arguments(arguments)?
                    .map_or(Value::Undefined, |values| parsed.call(&**function, &values))
            }
            (Some(value), _) => value.into(),
            (None, _) if field.defaults_to_zero() => Value::Integer(0),
            (None, _) => Value::Undefined,
        })
    }

    fn entries(&mut self, field: &'a Field) -> Result<Value<'a>> {
        Ok(Value::natural(match self.follow(field)? {
            Some(Foreign::Array(items)) => items.len(),
            Some(Foreign::Dictionary(entries)) => entries.len(),
            _ => 0,
        }))
    }

    fn entry_point(&self) -> Result<Value<'a>> {
        let of = |part| self.object.modules.get(part).map(|parsed| parsed.field("entry_point"));
        Ok(of(Part::PeHeaders)?.or(of(Part::ElfHeaders)?).map_or(Value::Undefined, Value::from))
    }
}
