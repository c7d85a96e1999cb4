//! `of` and `for`.

use super::compiler::Compiler;
use super::resolved::{Resolved, Type};
use crate::signature::expr::{Arithmetic, Binary, Expr, Items, Quantifier};
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::syntax::{self, Expression, Iterable, Member, Name, Selector};

impl<'a> Compiler<'a> {
    /// Counts over a set of strings. `compile` gets the position of each among those of the rule.
    pub(super) fn of_strings(
        &mut self,
        quantifier: &'a syntax::Quantifier,
        set: &[Selector],
        compile: impl Fn(&mut Self, usize) -> Result<Expr>,
    ) -> Result<Expr> {
        let (quantifier, mut parts) = (self.quantifier(quantifier)?, Vec::new());
        for selector in set {
            let Name { text, span } = &selector.name;
            let found = select(selector, self.scope.strings.iter().map(|(name, _)| *name));
            if found.is_empty() {
                let star = if selector.is_wildcard { "*" } else { "" };
                return Err(Fault::error(format!("no string is declared as `${text}{star}`"), span.clone()));
            }
            self.grow(found.len(), span)?;
            for string in found {
                self.scope.strings[string].1 = true;
                parts.push(compile(self, string)?);
            }
        }
        Ok(Expr::Of(quantifier, parts))
    }

    /// The body of `for … of`, with `$` standing for this string.
    pub(super) fn truth_for(&mut self, string: usize, body: &'a Expression) -> Result<Expr> {
        let outer = self.scope.current.replace(string);
        let body = self.truth(body);
        self.scope.current = outer;
        body
    }

    pub(super) fn of_conditions(
        &mut self,
        quantifier: &'a syntax::Quantifier,
        members: &'a [Member],
    ) -> Result<Expr> {
        let (quantifier, mut parts) = (self.quantifier(quantifier)?, Vec::new());
        for member in members {
            match member {
                Member::Condition(condition) => parts.push(self.truth(condition)?),
                Member::Rules(selector) => parts.extend(self.rules(selector)?),
            }
        }
        Ok(Expr::Of(quantifier, parts))
    }

    pub(super) fn for_in(
        &mut self,
        quantifier: &'a syntax::Quantifier,
        names: &'a [Name],
        iterable: &'a Iterable,
        body: &'a Expression,
    ) -> Result<Expr> {
        let quantifier = self.quantifier(quantifier)?;
        let (items, bindings) = self.items(iterable)?;
        if names.len() != bindings.len() {
            let cause = format!("this loop gives {} variable(s), not {}", bindings.len(), names.len());
            return Err(Fault::error(cause, names[0].span.clone()));
        }
        let outer = self.scope.variables.len();
        self.scope.variables.extend(names.iter().map(|name| name.text.as_str()).zip(bindings));
        self.slots += 1;
        let body = self.truth(body)?;
        self.slots -= 1;
        self.scope.variables.truncate(outer);
        Ok(Expr::For(quantifier, items, Box::new(body)))
    }

    fn quantifier(&mut self, quantifier: &'a syntax::Quantifier) -> Result<Quantifier> {
        let mut amount = |syntax: &'a Expression, most: i64, cause: &str| {
            let amount = self.integer(syntax)?;
            match amount.wide_constant() {
                Some(number) if self.checks_constants && (number < 0 || number > most.into()) => {
                    Err(Fault::error(cause, syntax.span.clone()))
                }
                _ => Ok(amount),
            }
        };
        Ok(match quantifier {
            syntax::Quantifier::All => Quantifier::All,
            syntax::Quantifier::Any => Quantifier::any(),
            syntax::Quantifier::None => Quantifier::Count(Box::new(Expr::Integer(0))),
            syntax::Quantifier::Count(count) => {
                Quantifier::Count(amount(count, i64::MAX, "this is not a count")?)
            }
            syntax::Quantifier::Percent(share) => {
                Quantifier::Percent(amount(share, 100, "a percentage goes from 0 to 100")?)
            }
        })
    }

    /// References to the rules that a wildcard selects, all of which must come before this one.
    fn rules(&mut self, selector: &Selector) -> Result<Vec<Expr>> {
        let Name { text, span } = &selector.name;
        let found = select(selector, self.namespace.rules.iter().map(|rule| rule.name.text.as_str()));
        match found.last() {
            None => Err(Fault::error(format!("no earlier rule is named `{text}*`"), span.clone())),
            Some(&last) if last > self.scope.rule => {
                let cause = format!(
                    "`{text}*` also fits `{}`, which comes later",
                    self.namespace.rules[last].name.text
                );
                Err(Fault::error(cause, span.clone()).with_remedy("move that rule above this one"))
            }
            // As in libyara, a rule that fits its own wildcard has not matched yet.
            Some(_) => {
                found
                    .into_iter()
                    .map(|rule| {
                        if rule == self.scope.rule {
                            Ok(Expr::Integer(0))
                        } else {
                            self.reference(rule, span)
                        }
                    })
                    .collect()
            }
        }
    }

    /// What a loop runs through, and what its names stand for. A loop over a module's array or
    /// dictionary runs through the keys, and the name of the value stands for a look-up.
    fn items(&mut self, iterable: &'a Iterable) -> Result<(Items, Vec<Resolved>)> {
        let slot = Expr::Variable(self.slots);
        let variable = |kind| Resolved::Value(slot.clone(), kind);
        Ok(match iterable {
            Iterable::Range(range) => (Items::Range(self.range(range)?), vec![variable(Type::Integer)]),
            Iterable::List(values) => {
                let (first, kind) = self.value(&values[0])?;
                if matches!(kind, Type::Boolean | Type::Regex) {
                    return Err(Fault::error(
                        "a loop runs through numbers or strings",
                        values[0].span.clone(),
                    ));
                }
                let rest = values[1..].iter().map(|value| self.expect(value, kind));
                (
                    Items::List([Ok(first)].into_iter().chain(rest).collect::<Result<_>>()?),
                    vec![variable(kind)],
                )
            }
            Iterable::Collection(path) => {
                let collection = self.path(path)?;
                let Some((field, key)) = collection.collection() else {
                    return Err(Fault::error("this is not an array or a dictionary", path.root.span.clone()));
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

/// The positions of the names that a selector fits.
fn select<'n>(selector: &Selector, names: impl Iterator<Item = &'n str>) -> Vec<usize> {
    let wanted = selector.name.text.as_str();
    let fits = |name: &str| if selector.is_wildcard { name.starts_with(wanted) } else { name == wanted };
    names.enumerate().filter(|(_, name)| fits(name)).map(|(index, _)| index).collect()
}
