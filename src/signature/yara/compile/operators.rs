//! Operators, with constants folded.

use super::compiler::Compiler;
use super::resolved::{Type, Typed};
use crate::signature::expr::{Arithmetic, Binary, Expr, Unary};
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::syntax::{Expression, Span};

impl<'a> Compiler<'a> {
    pub(super) fn unary(&mut self, operator: Unary, operand: &'a Expression, span: &Span) -> Result<Typed> {
        let (operand, kind) = match operator {
            Unary::Not | Unary::Defined => (self.truth(operand)?, Type::Boolean),
            Unary::Complement => (self.expect(operand, Type::Integer)?, Type::Integer),
            Unary::Negate => self.value(operand)?,
        };
        let expr = match (operator, operand.wide_constant()) {
            (Unary::Negate, _) if !kind.is_number() => {
                return Err(Fault::error(format!("{} cannot be negated", kind.describe()), span.clone()));
            }
            (Unary::Negate, Some(number)) if let Ok(negated) = (-number).try_into() => Expr::Integer(negated),
            (Unary::Negate, Some(_)) if self.checks_constants => return Err(overflow(span)),
            (Unary::Complement, _) if let Some(number) = operand.constant() => Expr::Integer(!number),
            _ => Expr::Unary(operator, Box::new(operand)),
        };
        Ok((expr, kind))
    }

    pub(super) fn binary(
        &mut self,
        operator: Binary,
        [left, right]: &'a [Expression; 2],
        span: &Span,
    ) -> Result<Typed> {
        let ((left, left_type), (right, right_type)) = (self.value(left)?, self.value(right)?);
        let numbers = left_type.is_number() && right_type.is_number();
        let kind = match (operator, left_type, right_type) {
            (Binary::Arithmetic(_), Type::Integer, Type::Integer) => Type::Integer,
            (Binary::Arithmetic(operator), ..) if numbers && operator.on_floats(1.0, 1.0).is_some() => {
                Type::Float
            }
            (Binary::Compare(_), ..) if numbers => Type::Boolean,
            (
                Binary::Compare(_) | Binary::Text(_) | Binary::TextIgnoringCase(_),
                Type::Bytes,
                Type::Bytes,
            )
            | (Binary::Matches, Type::Bytes, Type::Regex) => Type::Boolean,
            _ => {
                let (left, right) = (left_type.describe(), right_type.describe());
                return Err(Fault::error(
                    format!("this operator does not take {left} and {right}"),
                    span.clone(),
                ));
            }
        };
        self.check_operator(operator, [left_type, right_type], span);
        let folded = match (operator, &left, &right) {
            (Binary::Arithmetic(operator), ..) => match fold(operator, &left, &right, span) {
                Err(_) if !self.checks_constants => None,
                folded => folded?,
            },
            (Binary::Compare(test), Expr::Integer(a), Expr::Integer(b)) => {
                Some(test.accepts(a.cmp(b)).into())
            }
            (Binary::Compare(test), Expr::Bytes(a), Expr::Bytes(b)) => Some(test.accepts(a.cmp(b)).into()),
            _ => None,
        };
        Ok((folded.map_or_else(|| Expr::Binary(operator, Box::new([left, right])), Expr::Integer), kind))
    }
}

/// The result of an operator on signed constants. What would wrap during a scan is an error here.
fn fold(operator: Arithmetic, left: &Expr, right: &Expr, span: &Span) -> Result<Option<i64>> {
    let is_shift = matches!(operator, Arithmetic::ShiftLeft | Arithmetic::ShiftRight);
    if is_shift && right.constant().is_some_and(i64::is_negative) {
        return Err(Fault::error("a shift cannot be negative", span.clone()));
    }
    let Some((a, b)) = left.wide_constant().zip(right.wide_constant()) else { return Ok(None) };
    let exact = match operator {
        Arithmetic::Add => a + b,
        Arithmetic::Subtract => a - b,
        Arithmetic::Multiply => a.saturating_mul(b),
        _ => 0,
    };
    match left.constant().zip(right.constant()) {
        Some((a, b)) if i64::try_from(exact).is_ok() => Ok(operator.on_integers(a, b)),
        None if Expr::whole(exact).is_some() => Ok(None),
        _ => Err(overflow(span)),
    }
}

fn overflow(span: &Span) -> Fault {
    Fault::error("this constant does not fit in 64 bits", span.clone())
}
