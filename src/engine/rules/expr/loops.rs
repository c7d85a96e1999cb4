//! `and`, `or`, `of` and `for`: counting what is true, for no longer than it can matter.

use super::Result;
use super::interpreter::Interpreter;
use super::modules::Data;
use super::value::Value;
use crate::signature::expr::{Expr, Items, Quantifier};

impl<'a> Interpreter<'a, '_> {
    pub fn of(&mut self, quantifier: &'a Quantifier, parts: &'a [Expr]) -> Result<Value<'a>> {
        self.enough(quantifier, parts.len() as u64, |this, index| this.truth(&parts[index as usize]))
    }

    pub fn repeat(
        &mut self,
        quantifier: &'a Quantifier,
        items: &'a Items,
        body: &'a Expr,
    ) -> Result<Value<'a>> {
        match items {
            Items::Range(bounds) => match self.bounds(bounds)? {
                Some((first, last)) if first <= last => {
                    self.enough(quantifier, last.abs_diff(first).saturating_add(1), |this, index| {
                        this.truth_with(Value::Integer(first.wrapping_add_unsigned(index)), body)
                    })
                }
                _ => Ok(false.into()),
            },
            Items::List(values) => self.enough(quantifier, values.len() as u64, |this, index| {
                let value = this.value(&values[index as usize])?;
                this.truth_with(value, body)
            }),
            Items::Keys(field) => match self.follow(field, &field.steps)? {
                Data::Dictionary(entries) if !entries.is_empty() => {
                    self.enough(quantifier, entries.len() as u64, |this, index| {
                        this.truth_with(entries[index as usize].0.as_slice().into(), body)
                    })
                }
                _ => Ok(false.into()),
            },
        }
    }

    /// Whether enough of `total` tests pass. One that cannot be made matters only if it could decide.
    fn enough(
        &mut self,
        quantifier: &'a Quantifier,
        total: u64,
        mut test: impl FnMut(&mut Self, u64) -> Result<bool>,
    ) -> Result<Value<'a>> {
        let Some(amount) = quantifier.amount().map_or(Ok(Some(0)), |amount| self.integer(amount))? else {
            return Ok(Value::Undefined);
        };
        let required = quantifier.required(amount, total);
        let wants_none = required == 0;
        let mut must_pass = required.max(1);
        let Some(mut may_fail) = total.checked_sub(must_pass) else { return Ok(wants_none.into()) };
        let mut obstacle = None;
        for index in 0..total {
            match test(self, index) {
                Ok(true) if must_pass == 1 => return Ok((!wants_none).into()),
                Ok(true) => must_pass -= 1,
                Ok(false) if may_fail == 0 => return Ok(wants_none.into()),
                Ok(false) => may_fail -= 1,
                Err(why) => {
                    obstacle.get_or_insert(why);
                    self.object.budget.spend_steps(STEPS_PER_OBSTACLE)?;
                }
            }
        }
        obstacle.map_or(Ok(wants_none.into()), Err)
    }
}

/// What a test that failed with a message counts as.
const STEPS_PER_OBSTACLE: u64 = 64;
