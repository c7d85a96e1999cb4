//! Walks one expression.

use std::borrow::Cow;

use super::Result;
use super::budget::Budget;
use super::content::Content;
use super::externals::Externals;
use super::measures::Measures;
use super::modules::{self, Data, Modules};
use super::value::Value;
use crate::engine::rules::subject::{Matches, Span, Subject};
use crate::signature::expr::{Expr, Field, Step};

/// What the expressions about one object share.
pub struct Shared<'a> {
    pub content: Content<'a>,
    externals: Externals<'a>,
    pub modules: Modules<'a>,
    pub measures: Measures,
    pub budget: Budget,
}

impl<'a> Shared<'a> {
    pub fn new(subject: Subject<'a>) -> Self {
        Self {
            content: Content::new(subject.source),
            externals: Externals::new(subject),
            modules: Modules::new(subject.source),
            measures: Measures::default(),
            budget: Budget::new(subject.source.size()),
        }
    }
}

pub struct Interpreter<'a, 'o> {
    pub object: &'a Shared<'o>,
    /// For the `fullword` regexes that have been asked about, the matches that count.
    pub whole_words: Vec<(usize, Vec<Span>)>,
    pub matches: &'a dyn Matches,
    /// Of the enclosing `for` and `with`, outermost first.
    variables: Vec<Value<'a>>,
}

impl<'a, 'o> Interpreter<'a, 'o> {
    pub fn new(object: &'a Shared<'o>, matches: &'a dyn Matches) -> Self {
        Self { object, matches, whole_words: Vec::new(), variables: Vec::new() }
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
        let Shared { content, externals, modules, budget, .. } = self.object;
        budget.spend_steps(1)?;
        Ok(match expr {
            Expr::Integer(number) => Value::Integer(*number),
            Expr::Unsigned(number) => Value::Unsigned(*number),
            Expr::Float(number) => Value::Float(*number),
            Expr::Bytes(bytes) => bytes.as_slice().into(),
            Expr::Regex(regex) => Value::Regex(regex),
            Expr::Filesize => Value::natural(content.source.size()),
            Expr::EntryPoint => modules.entry_point()?,
            Expr::External(external) => Value::Bytes(Cow::Borrowed(externals.get(*external)?)),
            Expr::Variable(slot) => self.variables.get(*slot).cloned().unwrap_or_default(),
            Expr::Read(number, offset) => match self.integer(offset)? {
                Some(offset) => content.number(*number, offset, budget)?,
                None => Value::Undefined,
            },
            Expr::Matched(pattern) => self.matches.present(*pattern)?.into(),
            Expr::Count(pattern) => Value::natural(self.count(*pattern)?),
            Expr::WholeWords(pattern, finder, question) => self.on_whole_words(*pattern, finder, question)?,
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
        let values = arguments
            .iter()
            .map(|argument| Ok(self.value(argument)?.signed()))
            .collect::<Result<Vec<_>>>()?;
        self.object.budget.spend_steps(values.iter().map(|value| 4 + value.weight()).sum())?;
        Ok(values.iter().all(Value::is_defined).then_some(values))
    }

    /// Where these steps of a field lead.
    pub fn follow(&mut self, field: &'a Field, steps: &'a [Step]) -> Result<&'a Data> {
        let mut place = self.object.modules.root(field)?;
        for step in steps {
            place = match step {
                Step::Member(name) => place.member(name),
                Step::Index(key) => place.entry(&self.value(key)?),
                Step::Call(_) => place,
            };
        }
        Ok(place)
    }

    fn field(&mut self, field: &'a Field) -> Result<Value<'a>> {
        if let [path @ .., Step::Member(name), Step::Call(arguments)] = field.steps.as_slice() {
            let owner = self.follow(field, path)?;
            let Some(arguments) = self.arguments(arguments)? else { return Ok(Value::Undefined) };
            return modules::call_method(owner, name, &arguments, &self.object.budget);
        }
        Ok(match self.follow(field, &field.steps)? {
            Data::Undefined if field.defaults_to_zero() => Value::Integer(0),
            data => data.value(),
        })
    }

    fn entries(&mut self, field: &'a Field) -> Result<Value<'a>> {
        Ok(Value::natural(match self.follow(field, &field.steps)? {
            Data::Dictionary(entries) => entries.len(),
            other => other.items().len(),
        }))
    }
}
