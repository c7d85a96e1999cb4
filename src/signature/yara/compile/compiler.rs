//! The compiler's state, and its way down through rules and expressions.

use std::collections::HashMap;

use super::resolved::{Resolved, Type, Typed};
use crate::signature::Pattern;
use crate::signature::expr::{Expr, Quantifier, Regex};
use crate::signature::yara::fault::{Fault, MAX_DEPTH, Result};
use crate::signature::yara::namespace::Namespace;
use crate::signature::yara::strings;
use crate::signature::yara::syntax::{Declaration, Expression, Kind, Span};

/// The most operators, operands and strings in one rule, once inlined and unrolled.
const MAX_SIZE: usize = 250_000;

/// The names that one rule's condition can see.
#[derive(Default)]
pub(super) struct Scope<'a> {
    /// The rules before this index are visible.
    pub rule: usize,
    /// The names of its strings, and whether the condition has used each.
    pub strings: Vec<(&'a str, bool)>,
    pub declarations: &'a [Declaration],
    /// The index of its first string among the patterns.
    pub first_pattern: usize,
    /// The string that a bare `$` stands for.
    pub current: Option<usize>,
    pub variables: Vec<(&'a str, Resolved)>,
    /// The size that the tests before this one, joined by `and`, have shown the object to have at least.
    pub least_size: i64,
    /// What libyara reads otherwise.
    pub warnings: Vec<Fault>,
}

/// Compiles one rule.
pub struct Compiler<'a> {
    pub(super) namespace: &'a Namespace,
    pub(super) defines: &'a [(String, String)],
    patterns: &'a mut Vec<Pattern>,
    /// For each rule whose strings are among the patterns, where they start.
    first_patterns: HashMap<usize, usize>,
    pub(super) scope: Scope<'a>,
    /// How many variables exist at run time.
    pub(super) slots: usize,
    /// Whether to look for what libyara reads otherwise.
    pub(super) portability: bool,
    /// Whether constants that make no sense, such as `101%`, are errors. TOML signatures accept them, and give
    /// them the meaning that they have when they are computed during a scan.
    pub(super) checks_constants: bool,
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
        Self {
            namespace,
            defines,
            patterns,
            first_patterns,
            scope,
            slots: 0,
            portability: false,
            checks_constants: true,
            depth: 0,
            size: 0,
        }
    }

    /// A rule together with the global rules and, if `portability` is wanted, the warnings about it.
    pub fn whole_rule(mut self, index: usize, portability: bool) -> Result<(Expr, Vec<Fault>)> {
        self.portability = portability;
        let mut parts = vec![self.rule(index)?];
        self.scope.declarations.iter().for_each(|string| self.check_string(string));
        let span = &self.namespace.rules[index].name.span;
        for &global in self.namespace.globals.iter().filter(|&&global| global != index) {
            parts.push(self.reference(global, span)?);
        }
        // The body of `for … of` is compiled once for each string.
        let mut warnings = self.scope.warnings;
        warnings.sort_by_key(|warning| warning.span.start);
        warnings.dedup_by_key(|warning| warning.span.start);
        Ok((Expr::all(parts), warnings))
    }

    /// A condition over patterns that are already there.
    pub fn lone_condition(mut self, condition: &'a Expression, names: &[&'a str]) -> Result<Expr> {
        self.checks_constants = false;
        self.scope.strings = names.iter().map(|name| (name.trim_start_matches('$'), false)).collect();
        self.truth(condition)
    }

    /// Compiles a rule's condition, and leaves its scope in place.
    fn rule(&mut self, index: usize) -> Result<Expr> {
        let rule = self.namespace.rules[index].syntax.as_ref().map_err(Fault::clone)?;
        let first_pattern = match self.first_patterns.get(&index) {
            Some(&first) => first,
            None => self.add_strings(index, &rule.strings)?,
        };
        self.grow(rule.strings.len(), &rule.name.span)?;
        let strings = rule.strings.iter().map(|string| (string.name.text.as_str(), false)).collect();
        self.scope =
            Scope { rule: index, strings, declarations: &rule.strings, first_pattern, ..Scope::default() };
        let condition = self.truth(&rule.condition)?;
        match self.scope.strings.iter().position(|(name, used)| !used && !name.starts_with('_')) {
            Some(unused) => {
                let name = &rule.strings[unused].name;
                let fault = Fault::error(format!("`${}` is never used", name.text), name.span.clone());
                Err(fault.with_remedy("use it in the condition, remove it, or start its name with `_`"))
            }
            None => Ok(condition),
        }
    }

    fn add_strings(&mut self, rule: usize, declarations: &[Declaration]) -> Result<usize> {
        let first = self.patterns.len();
        let mut names = rustc_hash::FxHashSet::default();
        for string in declarations {
            let name = &string.name;
            if !name.text.is_empty() && !names.insert(&name.text) {
                let fault = Fault::error(format!("`${}` is declared twice", name.text), name.span.clone());
                return Err(fault.with_remedy("rename one of the two"));
            }
            self.patterns.push(strings::node(string)?.into());
        }
        self.first_patterns.insert(rule, first);
        Ok(first)
    }

    /// Whether another rule matches. That is never undefined.
    pub(super) fn reference(&mut self, index: usize, span: &Span) -> Result<Expr> {
        let outer = std::mem::take(&mut self.scope);
        let condition = self.rule(index);
        self.scope = outer;
        let name = &self.namespace.rules[index].name.text;
        Ok(Expr::all(vec![condition.map_err(|fault| fault.through(name, span.clone()))?]))
    }

    pub(super) fn grow(&mut self, amount: usize, span: &Span) -> Result<()> {
        self.size += amount;
        if self.size > MAX_SIZE {
            let cause = format!("it has more than {MAX_SIZE} terms once references and sets are expanded");
            return Err(Fault::too_large(cause, span.clone()));
        }
        Ok(())
    }

    pub(super) fn truth(&mut self, syntax: &'a Expression) -> Result<Expr> {
        match self.value(syntax)? {
            // To libyara, a regex by itself is true.
            (_, Type::Regex) => Ok(Expr::Integer(1)),
            (expr, _) => Ok(expr),
        }
    }

    pub(super) fn expect(&mut self, syntax: &'a Expression, wanted: Type) -> Result<Expr> {
        match self.value(syntax)? {
            (expr, found) if found == wanted => Ok(expr),
            (_, found) => {
                let cause = format!("expected {}, found {}", wanted.describe(), found.describe());
                Err(Fault::error(cause, syntax.span.clone()))
            }
        }
    }

    pub(super) fn integer(&mut self, syntax: &'a Expression) -> Result<Box<Expr>> {
        self.expect(syntax, Type::Integer).map(Box::new)
    }

    pub(super) fn range(&mut self, [first, last]: &'a [Expression; 2]) -> Result<Box<[Expr; 2]>> {
        let refuse = |cause: &str| Err(Fault::error(cause, first.span.start..last.span.end));
        match [self.expect(first, Type::Integer)?, self.expect(last, Type::Integer)?] {
            bounds @ [Expr::Integer(_), Expr::Integer(_)] if !self.checks_constants => Ok(Box::new(bounds)),
            [Expr::Integer(first), Expr::Integer(last)] if first > last => {
                refuse("this range ends before it starts")
            }
            [Expr::Integer(..0), Expr::Integer(_)] => refuse("a range cannot start below zero"),
            [Expr::Unsigned(_), _] | [_, Expr::Unsigned(_)] => refuse("this range is too large"),
            bounds => Ok(Box::new(bounds)),
        }
    }

    pub(super) fn value(&mut self, syntax: &'a Expression) -> Result<Typed> {
        let span = &syntax.span;
        self.deeper(span, |this| match &syntax.kind {
            Kind::Integer(number) => Ok((Expr::whole(*number).unwrap_or(Expr::Integer(0)), Type::Integer)),
            Kind::Float(number) => Ok((Expr::Float(*number), Type::Float)),
            Kind::Boolean(truth) => Ok((Expr::Integer((*truth).into()), Type::Boolean)),
            Kind::Text(bytes) => Ok((Expr::Bytes(bytes.clone()), Type::Bytes)),
            Kind::Regex(regex) => {
                this.check_regex(regex, span);
                let regex = Box::new(Regex::new(regex.text()));
                check_size(&regex, span).map(|()| (Expr::Regex(regex), Type::Regex))
            }
            Kind::Filesize => Ok((Expr::Filesize, Type::Integer)),
            Kind::EntryPoint => Ok((Expr::EntryPoint, Type::Integer)),
            Kind::Path(path) => this.path(path)?.into_value(span),
            Kind::String(name, question) => this.about_string(name, question),
            Kind::Unary(operator, operand) => this.unary(*operator, operand, span),
            Kind::Binary(operator, operands) => this.binary(*operator, operands, span),
            Kind::And(parts) => this.conjunction(parts).map(boolean),
            Kind::Or(parts) => this.disjunction(parts).map(boolean),
            Kind::OfStrings(quantifier, set, place) => {
                this.of_strings(quantifier, set, |this, string| this.matched(string, place)).map(boolean)
            }
            Kind::ForOf(quantifier, set, body) => {
                this.of_strings(quantifier, set, |this, string| this.truth_for(string, body)).map(boolean)
            }
            Kind::OfConditions(quantifier, members) => this.of_conditions(quantifier, members).map(boolean),
            Kind::ForIn(quantifier, names, items, body) => {
                this.for_in(quantifier, names, items, body).map(boolean)
            }
            Kind::With(variables, body) => this.with(variables, body).map(boolean),
        })
    }

    /// Runs `compile` one level further down.
    pub(super) fn deeper<T>(
        &mut self,
        span: &Span,
        compile: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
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

    fn conjunction(&mut self, parts: &'a [Expression]) -> Result<Expr> {
        let (outer, mut compiled) = (self.scope.least_size, Vec::new());
        for part in parts {
            let expr = self.truth(part)?;
            self.note_least_size(&expr);
            compiled.push(expr);
        }
        self.scope.least_size = outer;
        Ok(Expr::all(compiled))
    }

    fn disjunction(&mut self, parts: &'a [Expression]) -> Result<Expr> {
        Ok(Expr::Of(Quantifier::any(), parts.iter().map(|part| self.truth(part)).collect::<Result<_>>()?))
    }
}

fn boolean(expr: Expr) -> Typed {
    (expr, Type::Boolean)
}

pub(super) fn check_size(regex: &Regex, span: &Span) -> Result<()> {
    match regex.compiled() {
        Some(_) => Ok(()),
        None => Err(Fault::too_large("a regex that its condition runs is too large", span.clone())),
    }
}
