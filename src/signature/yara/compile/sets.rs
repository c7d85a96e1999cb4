//! `and`, `or`, `of` and `for`.

use std::ops::Range;

use boreal_parser::expression::{
    Expression, ExpressionKind as Syntax, ForIterator, ForSelection, IdentifierOperationType, RuleSet,
    SetElement, VariableSet,
};

use super::names::Resolved;
use super::{Compiler, Result, Type};
use crate::signature::expr::{Arithmetic, Binary, Expr, Items, Quantifier};
use crate::signature::yara::dialect::TUPLE;
use crate::signature::yara::fault::Fault;

impl<'a> Compiler<'a> {
    /// The expression, if it counts how many of several things are true.
    pub(super) fn quantified(&mut self, syntax: &'a Expression) -> Option<Result<Expr>> {
        let span = &syntax.span;
        let (selection, parts) = match &syntax.expr {
            Syntax::And(parts) => return Some(self.truths(parts).map(Expr::all)),
            Syntax::Or(parts) => {
                return Some(self.truths(parts).map(|parts| Expr::Of(Quantifier::any(), parts)));
            }
            Syntax::ForIdentifiers { selection, identifiers, iterator, iterator_span, body, .. } => {
                return Some(self.repeat(selection, identifiers, (iterator, iterator_span), body));
            }
            Syntax::For { selection, set, body: None } => {
                (selection, self.each_string(set, span, |_, pattern| Ok(Expr::Matched(pattern))))
            }
            Syntax::For { selection, set, body: Some(body) } => {
                (selection, self.each_string(set, span, |this, _| this.truth(body)))
            }
            Syntax::ForIn { selection, set, from, to } => (
                selection,
                self.each_string(set, span, |this, pattern| Ok(Expr::In(pattern, this.range(from, to)?))),
            ),
            Syntax::ForAt { selection, set, offset } => match tuple(offset) {
                Some(parts) => (selection, self.truths(parts)),
                None => {
                    let at = |this: &mut Self, pattern| Ok(Expr::At(pattern, this.integer(offset)?));
                    (selection, self.each_string(set, span, at))
                }
            },
            Syntax::ForRules { selection, set } => (selection, self.each_rule(set)),
            _ => return None,
        };
        Some(parts.and_then(|parts| Ok(Expr::Of(self.quantifier(selection)?, parts))))
    }

    fn truths(&mut self, parts: &'a [Expression]) -> Result<Vec<Expr>> {
        parts.iter().map(|part| self.truth(part)).collect()
    }

    fn quantifier(&mut self, selection: &'a ForSelection) -> Result<Quantifier> {
        Ok(match selection {
            ForSelection::All => Quantifier::All,
            ForSelection::Any => Quantifier::any(),
            ForSelection::None => Quantifier::Count(Box::new(Expr::Integer(0))),
            ForSelection::Expr { expr, as_percent: false } => Quantifier::Count(self.integer(expr)?),
            ForSelection::Expr { expr, as_percent: true } => Quantifier::Percent(self.integer(expr)?),
        })
    }

    /// Calls `compile` with the pattern of each string in the set, which `$` then stands for.
    fn each_string(
        &mut self,
        set: &VariableSet,
        span: &Range<usize>,
        compile: impl Fn(&mut Self, usize) -> Result<Expr>,
    ) -> Result<Vec<Expr>> {
        let them = [SetElement { name: String::new(), is_wildcard: true, span: span.clone() }];
        let mut members = Vec::new();
        for element in if set.elements.is_empty() { &them } else { set.elements.as_slice() } {
            let names = self.scope.strings.iter().map(|(name, _)| *name);
            let found = select(element, names).ok_or_else(|| {
                let star = if element.is_wildcard { "*" } else { "" };
                Fault::error(
                    format!("no string is declared as `${}{star}`", element.name),
                    element.span.clone(),
                )
            })?;
            self.grow(found.len(), span)?;
            members.extend(found);
        }
        let outer = self.scope.current;
        let parts = members.into_iter().map(|string| {
            self.scope.strings[string].1 = true;
            self.scope.current = Some(string);
            compile(self, self.scope.first_pattern + string)
        });
        let parts = parts.collect();
        self.scope.current = outer;
        parts
    }

    fn each_rule(&mut self, set: &RuleSet) -> Result<Vec<Expr>> {
        let mut parts = Vec::new();
        for element in &set.elements {
            if !element.is_wildcard {
                parts.push(self.name(&element.name, &element.span)?.into_value(&element.span)?.0);
                continue;
            }
            let names = self.namespace.rules[..self.scope.rule].iter().map(|rule| rule.name.as_str());
            let missing = || {
                Fault::error(format!("no earlier rule is named `{}*`", element.name), element.span.clone())
            };
            for rule in select(element, names).ok_or_else(missing)? {
                parts.push(self.reference(rule, &element.span)?);
            }
        }
        Ok(parts)
    }

    fn repeat(
        &mut self,
        selection: &'a ForSelection,
        names: &'a [String],
        (iterator, span): (&'a ForIterator, &Range<usize>),
        body: &'a Expression,
    ) -> Result<Expr> {
        let quantifier = self.quantifier(selection)?;
        let (items, bindings) = self.items(iterator, span)?;
        if names.len() != bindings.len() {
            let cause = format!("this gives {} variable(s), not {}", bindings.len(), names.len());
            return Err(Fault::error(cause, span.clone()));
        }
        let outer = self.scope.variables.len();
        self.scope.variables.extend(names.iter().map(String::as_str).zip(bindings));
        self.slots += 1;
        let body = self.truth(body)?;
        self.slots -= 1;
        self.scope.variables.truncate(outer);
        Ok(Expr::For(quantifier, items, Box::new(body)))
    }

    /// What a loop runs through, and what its names stand for. A loop over a module's array or
    /// dictionary runs through the keys, and the name of the value stands for a look-up.
    fn items(&mut self, iterator: &'a ForIterator, span: &Range<usize>) -> Result<(Items, Vec<Resolved>)> {
        let slot = Expr::Variable(self.slots);
        let variable = |kind| Resolved::Value(slot.clone(), kind);
        Ok(match iterator {
            ForIterator::Range { from, to } => {
                (Items::Range(self.range(from, to)?), vec![variable(Type::Integer)])
            }
            ForIterator::List(values) => {
                let (mut list, mut kind) = (Vec::new(), None);
                for value in values {
                    let (expr, found) = match kind {
                        None => self.value(value)?,
                        Some(kind) => (self.expect(value, kind)?, kind),
                    };
                    list.push(expr);
                    kind = Some(found);
                }
                (Items::List(list), Vec::from_iter(kind.map(variable)))
            }
            ForIterator::Identifier(identifier) => {
                let collection = self.identifier(identifier)?;
                let Some((field, key)) = collection.collection() else {
                    return Err(Fault::error("this is not an array or a dictionary", span.clone()));
                };
                let entry = collection.entry(slot.clone());
                if key == Type::Bytes {
                    return Ok((Items::Keys(field), vec![variable(key), entry]));
                }
                let last = [Expr::Entries(field), Expr::Integer(1)];
                let last = Expr::Binary(Binary::Arithmetic(Arithmetic::Subtract), Box::new(last));
                (Items::Range(Box::new([Expr::Integer(0), last])), vec![entry])
            }
        })
    }
}

/// The positions of the names that an element of a set selects, if there are any.
fn select<'n>(element: &SetElement, names: impl Iterator<Item = &'n str>) -> Option<Vec<usize>> {
    let selects =
        |name: &str| if element.is_wildcard { name.starts_with(&element.name) } else { name == element.name };
    let found: Vec<_> = names.enumerate().filter(|(_, name)| selects(name)).map(|(index, _)| index).collect();
    (!found.is_empty()).then_some(found)
}

fn tuple(syntax: &Expression) -> Option<&[Expression]> {
    let Syntax::Identifier(identifier) = &syntax.expr else { return None };
    match &identifier.operations.first()?.op {
        IdentifierOperationType::FunctionCall(parts) if identifier.name == TUPLE => Some(parts),
        _ => None,
    }
}
