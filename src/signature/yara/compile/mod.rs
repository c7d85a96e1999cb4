//! Checks a condition's names and types, and turns it into an expression.
//!
//! The engine knows nothing of other rules or of sets, so the rules that a rule refers to are
//! compiled into it, strings and all, and `for … of` is unrolled.

mod names;
mod operators;
mod sets;

use std::collections::HashMap;
use std::ops::Range;

use boreal_parser::expression::{Expression, ExpressionKind as Syntax};
use boreal_parser::rule::VariableDeclaration;

use self::names::Resolved;
use super::fault::Fault;
use super::namespace::Namespace;
use super::strings;
use crate::signature::Pattern;
use crate::signature::expr::{Expr, Regex};

/// The most operators, operands and strings in one rule, once inlined and unrolled.
const MAX_SIZE: usize = 250_000;
/// The most levels of operators and rule references in one rule.
const MAX_DEPTH: usize = 128;

type Result<T> = std::result::Result<T, Fault>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Type {
    /// Truth values too.
    Integer,
    Float,
    Bytes,
    Regex,
}

impl Type {
    fn describe(self) -> &'static str {
        match self {
            Self::Integer => "an integer",
            Self::Float => "a float",
            Self::Bytes => "a string",
            Self::Regex => "a regex",
        }
    }
}

type Typed = (Expr, Type);

/// The names that one rule's condition can see.
#[derive(Default)]
struct Scope<'a> {
    /// The rules before this index are visible.
    rule: usize,
    /// The names of its strings, and whether the condition has used each.
    strings: Vec<(&'a str, bool)>,
    declarations: &'a [VariableDeclaration],
    /// The index of its first string among the patterns.
    first_pattern: usize,
    /// The string that a bare `$` stands for.
    current: Option<usize>,
    variables: Vec<(&'a str, Resolved)>,
}

/// Compiles one rule.
pub struct Compiler<'a> {
    namespace: &'a Namespace,
    defines: &'a [(String, String)],
    patterns: &'a mut Vec<Pattern>,
    /// For each rule whose strings are among the patterns, where they start.
    first_patterns: HashMap<usize, usize>,
    scope: Scope<'a>,
    /// How many variables exist at run time.
    slots: usize,
    depth: usize,
    size: usize,
}

impl<'a> Compiler<'a> {
    pub fn new(
        namespace: &'a Namespace,
        defines: &'a [(String, String)],
        patterns: &'a mut Vec<Pattern>,
    ) -> Self {
        let (first_patterns, scope) = Default::default();
        Self { namespace, defines, patterns, first_patterns, scope, slots: 0, depth: 0, size: 0 }
    }

    /// A rule together with the global rules, and the warnings about it.
    pub fn whole_rule(mut self, index: usize) -> Result<(Expr, Vec<Fault>)> {
        let mut parts = vec![self.rule(index)?];
        let unused = self.scope.strings.iter().zip(self.scope.declarations);
        let warnings = unused
            .filter(|((name, used), _)| !used && !name.starts_with('_'))
            .map(|((name, _), string)| {
                Fault::warning(format!("`${name}` is never used"), string.span.clone())
            })
            .collect();
        let span = self.namespace.rules[index].syntax.as_ref().map_or(0..0, |rule| rule.name_span.clone());
        for &global in self.namespace.globals.iter().filter(|&&global| global != index) {
            parts.push(self.reference(global, &span)?);
        }
        Ok((Expr::all(parts), warnings))
    }

    /// A condition over patterns that are already there.
    pub fn lone_condition(mut self, condition: &'a Expression, names: &[&'a str]) -> Result<Expr> {
        self.scope.strings = names.iter().map(|name| (name.trim_start_matches('$'), false)).collect();
        self.truth(condition)
    }

    /// Compiles a rule's condition, and leaves its scope in place.
    fn rule(&mut self, index: usize) -> Result<Expr> {
        let rule = self.namespace.rules[index].syntax.as_ref().map_err(Fault::clone)?;
        let first_pattern = match self.first_patterns.get(&index) {
            Some(&first) => first,
            None => self.add_strings(index, &rule.variables)?,
        };
        self.grow(rule.variables.len(), &rule.name_span)?;
        let strings = rule.variables.iter().map(|string| (string.name.as_str(), false)).collect();
        self.scope =
            Scope { rule: index, strings, declarations: &rule.variables, first_pattern, ..Scope::default() };
        self.truth(&rule.condition)
    }

    fn add_strings(&mut self, rule: usize, declarations: &[VariableDeclaration]) -> Result<usize> {
        let first = self.patterns.len();
        let mut names = rustc_hash::FxHashSet::default();
        for string in declarations {
            if !string.name.is_empty() && !names.insert(&string.name) {
                let fault =
                    Fault::error(format!("`${}` is declared twice", string.name), string.span.clone());
                return Err(fault.with_remedy("rename one of the two"));
            }
            self.patterns.push(strings::node(string)?.into());
        }
        self.first_patterns.insert(rule, first);
        Ok(first)
    }

    /// Whether another rule matches. That is never undefined.
    fn reference(&mut self, index: usize, span: &Range<usize>) -> Result<Expr> {
        let outer = std::mem::take(&mut self.scope);
        let condition = self.rule(index);
        self.scope = outer;
        let name = &self.namespace.rules[index].name;
        Ok(Expr::all(vec![condition.map_err(|fault| fault.through(name, span.clone()))?]))
    }

    fn grow(&mut self, amount: usize, span: &Range<usize>) -> Result<()> {
        self.size += amount;
        if self.size > MAX_SIZE {
            let cause = format!("it has more than {MAX_SIZE} terms once references and sets are expanded");
            return Err(Fault::too_large(cause, span.clone()));
        }
        Ok(())
    }

    fn truth(&mut self, syntax: &'a Expression) -> Result<Expr> {
        match self.value(syntax)? {
            (_, Type::Regex) => Err(Fault::error("a regex is neither true nor false", syntax.span.clone())),
            (expr, _) => Ok(expr),
        }
    }

    fn expect(&mut self, syntax: &'a Expression, wanted: Type) -> Result<Expr> {
        match self.value(syntax)? {
            (expr, found) if found == wanted => Ok(expr),
            (_, found) => {
                let cause = format!("expected {}, found {}", wanted.describe(), found.describe());
                Err(Fault::error(cause, syntax.span.clone()))
            }
        }
    }

    fn integer(&mut self, syntax: &'a Expression) -> Result<Box<Expr>> {
        self.expect(syntax, Type::Integer).map(Box::new)
    }

    fn range(&mut self, from: &'a Expression, to: &'a Expression) -> Result<Box<[Expr; 2]>> {
        Ok(Box::new([self.expect(from, Type::Integer)?, self.expect(to, Type::Integer)?]))
    }

    fn value(&mut self, syntax: &'a Expression) -> Result<Typed> {
        self.deeper(&syntax.span, |this| match &syntax.expr {
            Syntax::Double(value) => Ok((Expr::Float(*value), Type::Float)),
            Syntax::Bytes(bytes) => Ok((Expr::Bytes(bytes.clone()), Type::Bytes)),
            Syntax::Regex(regex) => Ok((operators::regex(regex)?, Type::Regex)),
            Syntax::Identifier(identifier) => this.identifier(identifier)?.into_value(&syntax.span),
            _ => match this.about_strings(syntax).or_else(|| this.quantified(syntax)) {
                Some(expr) => Ok((expr?, Type::Integer)),
                None => this.operation(syntax),
            },
        })
    }

    /// Runs `compile` one level further down.
    fn deeper<T>(&mut self, span: &Range<usize>, compile: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.grow(1, span)?;
        if self.depth == MAX_DEPTH {
            let cause = format!("operators and rule references are nested more than {MAX_DEPTH} deep");
            return Err(Fault::too_large(cause, span.clone()));
        }
        self.depth += 1;
        let result = compile(self);
        self.depth -= 1;
        result
    }

    /// The expression, if it is about one string.
    fn about_strings(&mut self, syntax: &'a Expression) -> Option<Result<Expr>> {
        let (Syntax::Variable(name)
        | Syntax::Count(name)
        | Syntax::VariableAt { variable_name: name, .. }
        | Syntax::VariableIn { variable_name: name, .. }
        | Syntax::CountInRange { variable_name: name, .. }
        | Syntax::Offset { variable_name: name, .. }
        | Syntax::Length { variable_name: name, .. }) = &syntax.expr
        else {
            return None;
        };
        Some(self.string(name, &syntax.span).and_then(|string| {
            let pattern = self.scope.first_pattern + string;
            Ok(match &syntax.expr {
                Syntax::Count(_) => Expr::Count(pattern),
                Syntax::VariableAt { offset, .. } => Expr::At(pattern, self.integer(offset)?),
                Syntax::VariableIn { from, to, .. } => Expr::In(pattern, self.range(from, to)?),
                Syntax::CountInRange { from, to, .. } => Expr::CountIn(pattern, self.range(from, to)?),
                Syntax::Offset { occurence_number, .. } => {
                    Expr::Offset(pattern, self.integer(occurence_number)?)
                }
                Syntax::Length { occurence_number, .. } => {
                    let finder = self.scope.declarations.get(string).and_then(strings::length_finder);
                    let finder = finder.map(|finder| checked(finder, &syntax.span)).transpose()?;
                    Expr::Length(pattern, self.integer(occurence_number)?, finder)
                }
                _ => Expr::Matched(pattern),
            })
        }))
    }

    /// The position of a string among those of the rule.
    fn string(&mut self, name: &str, span: &Range<usize>) -> Result<usize> {
        if name.is_empty() {
            let outside =
                || Fault::error("a string without a name works only inside `for … of`", span.clone());
            return self.scope.current.ok_or_else(outside);
        }
        let position = self.scope.strings.iter().position(|(declared, _)| *declared == name);
        let position =
            position.ok_or_else(|| Fault::error(format!("`${name}` is not declared"), span.clone()))?;
        self.scope.strings[position].1 = true;
        Ok(position)
    }
}

/// The regex, once it is known to compile.
fn checked(regex: Regex, span: &Range<usize>) -> Result<Box<Regex>> {
    match regex.compiled() {
        Some(_) => Ok(Box::new(regex)),
        None => Err(Fault::too_large("a regex that its condition runs is too large", span.clone())),
    }
}
