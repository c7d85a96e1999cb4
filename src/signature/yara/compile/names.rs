//! Identifiers: variables, rules, external variables, and the fields and functions of modules.

use super::compiler::Compiler;
use super::resolved::{Resolved, Type};
use crate::signature::expr::{Expr, External, Module, Number};
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::syntax::{Expression, Kind, Name, Path, Step};

/// The fields and functions that need the crates of the `yara` feature.
const OPTIONAL: [&str; 3] = ["is_signed", "verified", "telfhash"];

impl<'a> Compiler<'a> {
    pub(super) fn path(&mut self, path: &'a Path) -> Result<Resolved> {
        let mut resolved = self.name(&path.root)?;
        for (step, end) in &path.steps {
            let span = path.root.span.start..*end;
            resolved = match step {
                Step::Member(name) if !cfg!(feature = "yara") && OPTIONAL.contains(&name.as_str()) => {
                    return Err(Fault::error(
                        format!("`{name}` needs a build with the `yara` feature"),
                        span,
                    ));
                }
                Step::Member(name) => resolved.member(name, &span)?,
                Step::Call(arguments) => {
                    let arguments =
                        arguments.iter().map(|argument| self.value(argument)).collect::<Result<_>>()?;
                    let result = resolved.apply(arguments, &span)?;
                    if let Resolved::Value(Expr::Call(call), _) = &result {
                        self.check_call(call, &span);
                    }
                    result
                }
                Step::Index(key) => match resolved.collection() {
                    Some((_, kind)) => resolved.entry(self.expect(key, kind)?),
                    None => return Err(Fault::error("this is not an array or a dictionary", span)),
                },
            };
        }
        if let Resolved::Field(field, _) = &resolved {
            self.check_field(field, &path.root.span);
        }
        Ok(resolved)
    }

    /// `with`. A variable that is a constant, or a part of a module, is only another name for it.
    pub(super) fn with(&mut self, variables: &'a [(Name, Expression)], body: &'a Expression) -> Result<Expr> {
        let [(name, value), rest @ ..] = variables else { return self.truth(body) };
        let resolved = match &value.kind {
            Kind::Path(path) => self.deeper(&name.span, |this| this.path(path))?,
            _ => self.value(value).map(|(expr, kind)| Resolved::Value(expr, kind))?,
        };
        let (binding, stored) = match resolved {
            Resolved::Value(expr, kind) if expr.constant().is_none() => {
                (Resolved::Value(Expr::Variable(self.slots), kind), Some(expr))
            }
            alias => (alias, None),
        };
        self.scope.variables.push((&name.text, binding));
        self.slots += usize::from(stored.is_some());
        let body = self.deeper(&name.span, |this| this.with(rest, body))?;
        self.slots -= usize::from(stored.is_some());
        self.scope.variables.pop();
        Ok(match stored {
            Some(value) => Expr::With(Box::new([value, body])),
            None => body,
        })
    }

    fn name(&mut self, Name { text: name, span }: &Name) -> Result<Resolved> {
        if let Some((_, binding)) = self.scope.variables.iter().rfind(|(bound, _)| bound == name) {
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
        let value = defined.map(|(_, value)| define(value, external(name).is_some()));
        value.or_else(|| external(name)).or_else(|| reader(name).map(Resolved::Reader)).ok_or_else(|| {
            let remedy = match (Module::named(name), self.namespace.find(name)) {
                (Some(_), _) => format!("add `import \"{name}\"`"),
                (_, Some(_)) => "a rule can refer only to rules above it".to_owned(),
                _ => format!("pass `--define {name}=VALUE`, or `include` the file with a rule of that name"),
            };
            Fault::error(format!("`{name}` is not defined"), span.clone()).with_remedy(remedy)
        })
    }
}

fn external(name: &str) -> Option<Resolved> {
    let external = match name {
        "filename" => External::Filename,
        "filepath" => External::Filepath,
        "extension" => External::Extension,
        "filetype" => External::Filetype,
        "owner" => External::Owner,
        _ => return None,
    };
    Some(Resolved::Value(Expr::External(external), Type::Bytes))
}

/// The number that `uint8`, `int64be`, `float32` or one of their kin reads.
fn reader(name: &str) -> Option<Number> {
    let (big_endian, name) = (name.ends_with("be"), name.strip_suffix("be").unwrap_or(name));
    match name.split_at(name.find(|letter: char| letter.is_ascii_digit())?) {
        ("float", bits @ ("32" | "64")) => Some(Number::Float { double: bits == "64", big_endian }),
        (kind @ ("int" | "uint"), bits @ ("8" | "16" | "32" | "64")) => {
            Some(Number::Integer { width: bits.parse::<u8>().ok()? / 8, signed: kind == "int", big_endian })
        }
        _ => None,
    }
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
