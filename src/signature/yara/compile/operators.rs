//! Literals and operators, with constants folded.

use boreal_parser::expression::{Expression, ExpressionKind as Syntax, ReadIntegerType};

use super::{Compiler, Result, Type, Typed, checked};
use crate::signature::expr::{Arithmetic, Binary, Comparison, Expr, Number, Regex, TextTest, Unary};
use crate::signature::yara::fault::Fault;
use crate::signature::yara::regex::Flags;

impl<'a> Compiler<'a> {
    pub(super) fn operation(&mut self, syntax: &'a Expression) -> Result<Typed> {
        let unary = |operator, operand| Expr::Unary(operator, Box::new(operand));
        let expr = match &syntax.expr {
            Syntax::Integer(value) => Expr::Integer(*value),
            Syntax::Boolean(truth) => Expr::Integer((*truth).into()),
            Syntax::Filesize => Expr::Filesize,
            Syntax::Entrypoint => Expr::EntryPoint,
            Syntax::ReadInteger { ty, addr } => Expr::Read(number(*ty), self.integer(addr)?),
            Syntax::Not(operand) => unary(Unary::Not, self.truth(operand)?),
            Syntax::Defined(operand) => unary(Unary::Defined, self.truth(operand)?),
            Syntax::BitwiseNot(operand) => match self.expect(operand, Type::Integer)? {
                Expr::Integer(value) => Expr::Integer(!value),
                operand => unary(Unary::Complement, operand),
            },
            Syntax::Neg(operand) => match self.value(operand)? {
                (Expr::Integer(value), _) => Expr::Integer(value.wrapping_neg()),
                (operand, kind @ (Type::Integer | Type::Float)) => {
                    return Ok((unary(Unary::Negate, operand), kind));
                }
                (_, kind) => {
                    return Err(Fault::error(
                        format!("{} cannot be negated", kind.describe()),
                        syntax.span.clone(),
                    ));
                }
            },
            Syntax::Matches(text, pattern) => {
                Expr::Binary(Binary::Matches, Box::new([self.expect(text, Type::Bytes)?, regex(pattern)?]))
            }
            _ => return self.binary(syntax),
        };
        Ok((expr, Type::Integer))
    }

    fn binary(&mut self, syntax: &'a Expression) -> Result<Typed> {
        let refuse = |cause: String| Err(Fault::error(cause, syntax.span.clone()));
        let Some((operator, left, right)) = operands(&syntax.expr) else {
            return refuse("this is not an expression".to_owned());
        };
        let ((left, left_type), (right, right_type)) = (self.value(left)?, self.value(right)?);
        let numbers = [left_type, right_type].iter().all(|kind| matches!(kind, Type::Integer | Type::Float));
        let kind = match (operator, left_type, right_type) {
            (Binary::Arithmetic(_), Type::Integer, Type::Integer) => Type::Integer,
            (Binary::Arithmetic(operator), ..) if numbers && operator.on_floats(1.0, 1.0).is_some() => {
                Type::Float
            }
            (Binary::Compare(_), ..) if numbers => Type::Integer,
            (
                Binary::Compare(_) | Binary::Text(_) | Binary::TextIgnoringCase(_),
                Type::Bytes,
                Type::Bytes,
            ) => Type::Integer,
            _ => {
                let (left, right) = (left_type.describe(), right_type.describe());
                return refuse(format!("this operator does not take {left} and {right}"));
            }
        };
        let folded = match (operator, &left, &right) {
            (Binary::Arithmetic(operator), Expr::Integer(a), Expr::Integer(b)) => {
                operator.on_integers(*a, *b)
            }
            (Binary::Compare(test), Expr::Integer(a), Expr::Integer(b)) => {
                Some(test.accepts(a.cmp(b)).into())
            }
            (Binary::Compare(test), Expr::Bytes(a), Expr::Bytes(b)) => Some(test.accepts(a.cmp(b)).into()),
            _ => None,
        };
        Ok((folded.map_or_else(|| Expr::Binary(operator, Box::new([left, right])), Expr::Integer), kind))
    }
}

pub fn regex(syntax: &boreal_parser::regex::Regex) -> Result<Expr> {
    checked(Regex::new(Flags::of(syntax, false).text(&syntax.ast, false)), &syntax.span).map(Expr::Regex)
}

fn operands(syntax: &Syntax) -> Option<(Binary, &Expression, &Expression)> {
    let text =
        |test, nocase: &bool| if *nocase { Binary::TextIgnoringCase(test) } else { Binary::Text(test) };
    Some(match syntax {
        Syntax::Add(a, b) => (Binary::Arithmetic(Arithmetic::Add), a, b),
        Syntax::Sub(a, b) => (Binary::Arithmetic(Arithmetic::Subtract), a, b),
        Syntax::Mul(a, b) => (Binary::Arithmetic(Arithmetic::Multiply), a, b),
        Syntax::Div(a, b) => (Binary::Arithmetic(Arithmetic::Divide), a, b),
        Syntax::Mod(a, b) => (Binary::Arithmetic(Arithmetic::Remainder), a, b),
        Syntax::BitwiseAnd(a, b) => (Binary::Arithmetic(Arithmetic::And), a, b),
        Syntax::BitwiseOr(a, b) => (Binary::Arithmetic(Arithmetic::Or), a, b),
        Syntax::BitwiseXor(a, b) => (Binary::Arithmetic(Arithmetic::Xor), a, b),
        Syntax::ShiftLeft(a, b) => (Binary::Arithmetic(Arithmetic::ShiftLeft), a, b),
        Syntax::ShiftRight(a, b) => (Binary::Arithmetic(Arithmetic::ShiftRight), a, b),
        Syntax::Eq(a, b) => (Binary::Compare(Comparison::Equal), a, b),
        Syntax::NotEq(a, b) => (Binary::Compare(Comparison::Unequal), a, b),
        Syntax::Cmp { left, right, less_than, can_be_equal } => {
            let less = if *can_be_equal { Comparison::AtMost } else { Comparison::Less };
            (Binary::Compare(if *less_than { less } else { less.mirrored() }), left, right)
        }
        Syntax::Contains { haystack, needle, case_insensitive } => {
            (text(TextTest::Contains, case_insensitive), haystack, needle)
        }
        Syntax::StartsWith { expr, prefix, case_insensitive } => {
            (text(TextTest::StartsWith, case_insensitive), expr, prefix)
        }
        Syntax::EndsWith { expr, suffix, case_insensitive } => {
            (text(TextTest::EndsWith, case_insensitive), expr, suffix)
        }
        Syntax::IEquals(a, b) => (Binary::TextIgnoringCase(TextTest::Equals), a, b),
        _ => return None,
    })
}

fn number(syntax: ReadIntegerType) -> Number {
    use ReadIntegerType::{Int8, Int16, Int16BE, Int32, Int32BE, Uint8, Uint16, Uint16BE, Uint32, Uint32BE};
    Number::Integer {
        width: match syntax {
            Int8 | Uint8 => 1,
            Int16 | Int16BE | Uint16 | Uint16BE => 2,
            Int32 | Int32BE | Uint32 | Uint32BE => 4,
        },
        signed: matches!(syntax, Int8 | Int16 | Int16BE | Int32 | Int32BE),
        big_endian: matches!(syntax, Int16BE | Uint16BE | Int32BE | Uint32BE),
    }
}
