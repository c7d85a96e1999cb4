//! The types of expressions, and what an identifier stands for at each of its steps.

use crate::signature::expr::{Call, Expr, Field, Module, Number, Shape, Step};
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::syntax::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// The truth values of modules, rules and external variables too, as in libyara.
    Integer,
    /// The result of a test, which cannot be calculated with.
    Boolean,
    Float,
    Bytes,
    Regex,
}

pub type Typed = (Expr, Type);

impl Type {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Integer => "an integer",
            Self::Boolean => "a truth value",
            Self::Float => "a float",
            Self::Bytes => "a string",
            Self::Regex => "a regex",
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Float)
    }

    fn of(shape: &Shape) -> Option<Self> {
        match shape {
            Shape::Integer => Some(Self::Integer),
            Shape::Float => Some(Self::Float),
            Shape::Bytes => Some(Self::Bytes),
            _ => None,
        }
    }
}

/// What the start of an identifier stands for.
#[derive(Clone)]
pub enum Resolved {
    Value(Expr, Type),
    Module(Module),
    /// A module's group of constants, such as `lnk.DriveType`.
    Constants(Module, String),
    Field(Field, &'static Shape),
    /// `.len` of something, before its brackets.
    Len(Expr),
    /// `uint8` or one of its kin, before its brackets.
    Reader(Number),
}

impl Resolved {
    pub fn into_value(self, span: &Span) -> Result<Typed> {
        match self {
            Self::Value(expr, kind) => Some((expr, kind)),
            Self::Field(field, shape) => Type::of(shape).map(|kind| (Expr::Field(field), kind)),
            _ => None,
        }
        .ok_or_else(|| {
            Fault::error("this is not a value: it needs a field, an index or arguments", span.clone())
        })
    }

    /// The field and the type of its keys, if this is an array or a dictionary.
    pub fn collection(&self) -> Option<(Field, Type)> {
        match self {
            Self::Field(field, Shape::Array(_)) => Some((field.clone(), Type::Integer)),
            Self::Field(field, Shape::Dictionary(_)) => Some((field.clone(), Type::Bytes)),
            _ => None,
        }
    }

    /// The entry of a [`Resolved::collection`] under `key`.
    pub fn entry(self, key: Expr) -> Self {
        match self {
            Self::Field(mut field, Shape::Array(entry) | Shape::Dictionary(entry)) => {
                field.steps.push(Step::Index(key));
                Self::Field(field, entry)
            }
            other => other,
        }
    }

    pub fn member(self, name: &str, span: &Span) -> Result<Self> {
        let integer = |number| Self::Value(Expr::Integer(number), Type::Integer);
        let member = match self {
            Self::Module(Module::Math) if name == "MEAN_BYTES" => {
                Some(Self::Value(Expr::Float(127.5), Type::Float))
            }
            Self::Module(module) => match module.shape().member(name) {
                Some(shape) => {
                    Some(Self::Field(Field { module, name: name.to_owned(), steps: Vec::new() }, shape))
                }
                None if module.has_constants_in(name) => Some(Self::Constants(module, name.to_owned())),
                None => module.constant(name).map(integer),
            },
            Self::Constants(module, group) => module.constant(&format!("{group}.{name}")).map(integer),
            Self::Field(mut field, shape @ Shape::Structure(_)) => {
                field.steps.push(Step::Member(name.to_owned()));
                shape.member(name).map(|shape| Self::Field(field, shape))
            }
            Self::Field(field, Shape::Array(_) | Shape::Dictionary(_)) if name == "len" => {
                Some(Self::Len(Expr::Entries(field)))
            }
            other => match other.into_value(span) {
                Ok((text, Type::Bytes)) if name == "len" => {
                    Some(Self::Len(call(Module::String, "length".to_owned(), vec![text], &[Type::Bytes])))
                }
                _ => None,
            },
        };
        member.ok_or_else(|| Fault::error(format!("this has no field `{name}`"), span.clone()))
    }

    /// The result of calling this.
    pub fn apply(self, arguments: Vec<Typed>, span: &Span) -> Result<Self> {
        let (mut arguments, types): (Vec<_>, Vec<_>) = arguments.into_iter().unzip();
        let result = match self {
            Self::Len(length) if types.is_empty() => Some((length, Type::Integer)),
            Self::Reader(number) if types == [Type::Integer] => {
                let kind = if matches!(number, Number::Float { .. }) { Type::Float } else { Type::Integer };
                Some((Expr::Read(number, Box::new(arguments.remove(0))), kind))
            }
            Self::Field(mut field, Shape::Function(overloads, result))
                if overloads.split('|').any(|letters| accepts(letters, &arguments, &types)) =>
            {
                if !field.steps.is_empty() {
                    field.steps.push(Step::Call(arguments));
                    return Ok(Self::Field(field, result));
                }
                Type::of(result).map(|kind| (call(field.module, field.name, arguments, &types), kind))
            }
            _ => None,
        };
        result.map(|(expr, kind)| Self::Value(expr, kind)).ok_or_else(|| {
            let given: Vec<_> = types.iter().map(|kind| kind.describe()).collect();
            let given = if given.is_empty() { "no arguments".to_owned() } else { given.join(", ") };
            Fault::error(format!("this cannot be called with {given}"), span.clone())
        })
    }
}

/// Whether the arguments fit one overload of a [`Shape::Function`].
fn accepts(letters: &str, arguments: &[Expr], types: &[Type]) -> bool {
    let fits = |(letter, (argument, kind)): (u8, (&Expr, &Type))| match (letter, kind) {
        (b'i', Type::Integer) | (b'f', Type::Float) | (b's', Type::Bytes) | (b'r', Type::Regex) => true,
        (b'b', Type::Boolean) => true,
        // The truth values of modules and rules have the type of integers.
        (b'b', Type::Integer) => {
            matches!(argument, Expr::Field(_) | Expr::Call(_) | Expr::Of(..) | Expr::Variable(_))
        }
        _ => false,
    };
    letters.len() == types.len() && letters.bytes().zip(arguments.iter().zip(types)).all(fits)
}

fn call(module: Module, name: String, arguments: Vec<Expr>, types: &[Type]) -> Expr {
    let computes = matches!(name.as_str(), "in_range" | "min" | "max" | "abs" | "to_number" | "to_string");
    let reads_range =
        matches!(module, Module::Hash | Module::Math) && !computes && !types.contains(&Type::Bytes);
    Expr::Call(Call { module, name, arguments, reads_range })
}
