//! Identifiers: variables, rules, external variables, and the fields and functions of modules.

use std::ops::Range;

use boreal::module::{StaticValue, Type as Shape};
use boreal_parser::expression::{
    Expression, ExpressionKind as Syntax, Identifier, IdentifierOperationType as Operation,
};

use super::{Compiler, Result, Type, Typed};
use crate::signature::expr::{Call, Expr, External, Field, Module, Number, Part, Step};
use crate::signature::yara::dialect::WITH;
use crate::signature::yara::fault::Fault;

/// What the start of an identifier stands for.
#[derive(Clone)]
pub enum Resolved {
    Value(Expr, Type),
    Module(Module),
    Field(Field, &'static Shape),
    Function(Module, String, &'static [Vec<Shape>], &'static Shape),
    /// `.len` of something, before its brackets.
    Len(Expr),
    /// `float32` or one of its kin, before its brackets.
    Reader(Number),
}

impl Resolved {
    pub(super) fn into_value(self, span: &Range<usize>) -> Result<Typed> {
        match self {
            Self::Value(expr, kind) => Some((expr, kind)),
            Self::Field(field, shape) => scalar(shape).map(|kind| (Expr::Field(field), kind)),
            _ => None,
        }
        .ok_or_else(|| {
            Fault::error("this is not a value: it needs a field, an index or arguments", span.clone())
        })
    }

    /// The field and the type of its keys, if this is an array or a dictionary.
    pub(super) fn collection(&self) -> Option<(Field, Type)> {
        match self {
            Self::Field(field, Shape::Array { .. }) => Some((field.clone(), Type::Integer)),
            Self::Field(field, Shape::Dictionary { .. }) => Some((field.clone(), Type::Bytes)),
            _ => None,
        }
    }

    /// The entry of a [`Resolved::collection`] under `key`.
    pub(super) fn entry(self, key: Expr) -> Self {
        match self {
            Self::Field(mut field, Shape::Array { value_type } | Shape::Dictionary { value_type }) => {
                field.steps.push(Step::Index(key));
                Self::Field(field, value_type)
            }
            other => other,
        }
    }

    fn member(self, name: &str, span: &Range<usize>) -> Result<Self> {
        let missing = |module: Module| {
            let cause = format!("the `{}` module has no `{name}` here", module.name());
            Fault::unsupported("YARA module field", cause, span.clone())
        };
        match self {
            Self::Module(module) => module_member(module, name).ok_or_else(|| missing(module)),
            Self::Field(mut field, Shape::Object(members)) => {
                let shape = members.get(name).ok_or_else(|| missing(field.part.module()))?;
                let checks =
                    matches!(name, "verified" | "file_digest" | "certificates" | "number_of_certificates");
                if field.part == Part::PeCertificates && (checks || name.contains("countersignatures")) {
                    field.part = Part::PeWhole;
                }
                field.steps.push(Step::Member(name.to_owned()));
                Ok(Self::Field(field, shape))
            }
            Self::Field(field, Shape::Array { .. } | Shape::Dictionary { .. }) if name == "len" => {
                Ok(Self::Len(Expr::Entries(field)))
            }
            other => match other.into_value(span) {
                Ok((text, Type::Bytes)) if name == "len" => {
                    Ok(Self::Len(call(Module::String, "length".to_owned(), vec![text], &[Type::Bytes])))
                }
                _ => Err(Fault::error(format!("this has no field `{name}`"), span.clone())),
            },
        }
    }
}

impl<'a> Compiler<'a> {
    pub(super) fn identifier(&mut self, identifier: &'a Identifier) -> Result<Resolved> {
        if let ([only], WITH) = (identifier.operations.as_slice(), identifier.name.as_str())
            && let Operation::FunctionCall(arguments) = &only.op
        {
            return Ok(Resolved::Value(self.with(arguments, &only.span)?, Type::Integer));
        }
        let mut resolved = self.name(&identifier.name, &identifier.name_span)?;
        for operation in &identifier.operations {
            let span = identifier.name_span.start..operation.span.end;
            resolved = match &operation.op {
                Operation::Subfield(name) => resolved.member(name, &span)?,
                Operation::FunctionCall(arguments) => self.apply(resolved, arguments, &span)?,
                Operation::Subscript(key) => match resolved.collection() {
                    Some((_, kind)) => resolved.entry(self.expect(key, kind)?),
                    None => return Err(Fault::error("this is not an array or a dictionary", span)),
                },
            };
        }
        Ok(resolved)
    }

    pub(super) fn name(&mut self, name: &str, span: &Range<usize>) -> Result<Resolved> {
        if let Some((_, binding)) = self.scope.variables.iter().rfind(|(bound, _)| *bound == name) {
            let binding = binding.clone();
            if let Resolved::Field(field, _) = &binding {
                let mut size = 0;
                field.operands().for_each(|operand| operand.walk(&mut |_| size += 1));
                self.grow(size, span)?;
            }
            return Ok(binding);
        }
        if self.namespace.imports.contains(name) {
            return Module::named(name).map(Resolved::Module).ok_or_else(|| {
                let cause = format!("the `{name}` module is not supported");
                Fault::unsupported(&format!("YARA module {name}"), cause, span.clone())
            });
        }
        if let Some(rule) = self.namespace.find(name).filter(|&rule| rule < self.scope.rule) {
            return Ok(Resolved::Value(self.reference(rule, span)?, Type::Integer));
        }
        let defined = self.defines.iter().rfind(|(defined, _)| defined == name);
        let value = defined.map(|(_, value)| define(value, built_in(name).is_some()));
        value.or_else(|| built_in(name)).ok_or_else(|| {
            let remedy = match (Module::named(name), self.namespace.find(name)) {
                (Some(_), _) => format!("add `import \"{name}\"`"),
                (_, Some(_)) => "a rule can refer only to rules above it".to_owned(),
                _ => format!("pass `--define {name}=VALUE`, or `include` the file with a rule of that name"),
            };
            Fault::error(format!("`{name}` is not defined"), span.clone()).with_remedy(remedy)
        })
    }

    /// `with`, given each name and its value, and then the body.
    fn with(&mut self, arguments: &'a [Expression], span: &Range<usize>) -> Result<Expr> {
        let (name, value, rest) = match arguments {
            [body] => return self.truth(body),
            [Expression { expr: Syntax::Identifier(name), .. }, value, rest @ ..] => {
                (&name.name, value, rest)
            }
            _ => return Err(Fault::error("expected `with name = value : (condition)`", span.clone())),
        };
        let resolved = match &value.expr {
            Syntax::Identifier(identifier) => self.deeper(span, |this| this.identifier(identifier))?,
            _ => self.value(value).map(|(expr, kind)| Resolved::Value(expr, kind))?,
        };
        let (binding, stored) = match resolved {
            Resolved::Value(expr, kind) if expr.constant().is_none() => {
                (Resolved::Value(Expr::Variable(self.slots), kind), Some(expr))
            }
            alias => (alias, None),
        };
        self.scope.variables.push((name, binding));
        self.slots += usize::from(stored.is_some());
        let body = self.deeper(span, |this| this.with(rest, span))?;
        self.slots -= usize::from(stored.is_some());
        self.scope.variables.pop();
        Ok(match stored {
            Some(value) => Expr::With(Box::new([value, body])),
            None => body,
        })
    }

    fn apply(
        &mut self,
        function: Resolved,
        arguments: &'a [Expression],
        span: &Range<usize>,
    ) -> Result<Resolved> {
        let typed: Result<Vec<_>> = arguments.iter().map(|argument| self.value(argument)).collect();
        let (mut arguments, types): (Vec<_>, Vec<_>) = typed?.into_iter().unzip();
        let accepts = |overloads: &[Vec<Shape>]| {
            let fits = |shapes: &Vec<Shape>| shapes.iter().map(scalar).eq(types.iter().copied().map(Some));
            (overloads.is_empty() && types.is_empty()) || overloads.iter().any(fits)
        };
        let applied = match function {
            Resolved::Len(length) if types.is_empty() => Some((length, Type::Integer)),
            Resolved::Reader(number) if types == [Type::Integer] => {
                Some((Expr::Read(number, Box::new(arguments.remove(0))), Type::Float))
            }
            // YARA-X logs more kinds of value than boreal declares.
            Resolved::Function(module, name, overloads, result)
                if accepts(overloads) || module == Module::Console =>
            {
                scalar(result).map(|kind| (call(module, name, arguments, &types), kind))
            }
            Resolved::Field(mut field, Shape::Function { arguments_types, return_type })
                if accepts(arguments_types) =>
            {
                field.steps.push(Step::Call(arguments));
                return Ok(Resolved::Field(field, return_type));
            }
            _ => None,
        };
        applied.map(|(expr, kind)| Resolved::Value(expr, kind)).ok_or_else(|| {
            let given: Vec<_> = types.iter().map(|kind| kind.describe()).collect();
            let given = if given.is_empty() { "no arguments".to_owned() } else { given.join(", ") };
            Fault::error(format!("this cannot be called with {given}"), span.clone())
        })
    }
}

fn module_member(module: Module, name: &str) -> Option<Resolved> {
    Some(match module.fixed(name) {
        Some(StaticValue::Integer(value)) => Resolved::Value(Expr::Integer(*value), Type::Integer),
        Some(StaticValue::Float(value)) => Resolved::Value(Expr::Float(*value), Type::Float),
        Some(StaticValue::Function { arguments_types, return_type, .. }) => {
            Resolved::Function(module, name.to_owned(), arguments_types, return_type)
        }
        _ => {
            let field = Field { part: module.part(name)?, name: name.to_owned(), steps: Vec::new() };
            Resolved::Field(field, module.field(name)?)
        }
    })
}

fn call(module: Module, name: String, arguments: Vec<Expr>, types: &[Type]) -> Expr {
    let computes = matches!(name.as_str(), "in_range" | "min" | "max" | "abs" | "to_number" | "to_string");
    let reads_range =
        matches!(module, Module::Hash | Module::Math) && !computes && !types.contains(&Type::Bytes);
    Expr::Call(Call { module, part: module.part(&name), name, arguments, reads_range })
}

fn scalar(shape: &Shape) -> Option<Type> {
    match shape {
        Shape::Integer | Shape::Boolean => Some(Type::Integer),
        Shape::Float => Some(Type::Float),
        Shape::Bytes => Some(Type::Bytes),
        Shape::Regex => Some(Type::Regex),
        _ => None,
    }
}

fn built_in(name: &str) -> Option<Resolved> {
    let external = match name {
        "filename" => External::Filename,
        "filepath" => External::Filepath,
        "extension" => External::Extension,
        "filetype" => External::Filetype,
        "owner" => External::Owner,
        "float32" | "float32be" | "float64" | "float64be" => {
            let (double, big_endian) = (name.contains("64"), name.ends_with("be"));
            return Some(Resolved::Reader(Number::Float { double, big_endian }));
        }
        _ => return None,
    };
    Some(Resolved::Value(Expr::External(external), Type::Bytes))
}

/// A value from the command line. Quotes keep a number or a truth value a string.
fn define(value: &str, always_text: bool) -> Resolved {
    let unquoted = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let text = || Resolved::Value(Expr::Bytes(unquoted.unwrap_or(value).into()), Type::Bytes);
    let integer = || value.parse::<bool>().map(i64::from).ok().or_else(|| value.parse().ok());
    let float = || value.parse().ok().filter(|_| value.contains('.'));
    match (always_text, integer(), float()) {
        (false, Some(number), _) => Resolved::Value(Expr::Integer(number), Type::Integer),
        (false, _, Some(number)) => Resolved::Value(Expr::Float(number), Type::Float),
        _ => text(),
    }
}
