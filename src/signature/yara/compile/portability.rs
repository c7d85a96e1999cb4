//! Warnings about what libyara accepts and reads otherwise than YARA-X, whose meaning is the one used.

use super::compiler::Compiler;
use super::resolved::Type;
use crate::signature::expr::{Binary, Call, Comparison, Expr, Field, Module, Step};
use crate::signature::yara::fault::Fault;
use crate::signature::yara::regex::Regex;
use crate::signature::yara::syntax::{Body, Declaration, Span};

impl Compiler<'_> {
    pub(super) fn check_string(&mut self, string: &Declaration) {
        if let Body::Regex(regex) = &string.body {
            self.check_regex(regex, &string.name.span);
        }
    }

    pub(super) fn check_regex(&mut self, regex: &Regex, span: &Span) {
        if self.portability && regex.differs_in_libyara() {
            let remedy = "YARA-X's reading is used; escape `[`, `&` and `{`, and spell out classes, so that both agree";
            self.warn("libyara reads this regex otherwise", remedy, span);
        }
    }

    pub(super) fn check_call(&mut self, call: &Call, span: &Span) {
        match (call.module, call.name.as_str(), call.arguments.as_slice()) {
            (Module::Hash, _, [offset, length]) if self.may_pass_the_end(offset, length) => self.warn(
                "if this range passes the end of the file, the digest is undefined, but libyara digests what there is",
                "test `filesize` first, or use `math.min` for the length",
                span,
            ),
            (Module::String, "to_int", [text, radix @ ..]) if may_have_prefix(text, radix.first()) => self.warn(
                "libyara takes a leading `0x` or `0` for the radix here and skips spaces, and YARA-X does not",
                "give the radix as the second argument, and the digits without a prefix",
                span,
            ),
            _ => {}
        }
    }

    pub(super) fn check_operator(&mut self, operator: Binary, operands: [Type; 2], span: &Span) {
        if matches!(operator, Binary::Compare(Comparison::Equal | Comparison::Unequal))
            && operands.contains(&Type::Float)
        {
            let cause = "these floats are compared exactly, but libyara allows for rounding";
            self.warn(cause, "test a range, with `math.in_range`", span);
        }
    }

    pub(super) fn check_field(&mut self, field: &Field, span: &Span) {
        let is_magic = field.name == "magic"
            || matches!(field.steps.last(), Some(Step::Member(name)) if name == "magic");
        if field.module == Module::MachO && is_magic {
            let cause = "the magic number is read as big-endian here, and as little-endian by libyara";
            self.warn(cause, "accept both `MH_MAGIC` and `MH_CIGAM`", span);
        }
    }

    /// Remembers what a test that has passed says about the object's size.
    pub(super) fn note_least_size(&mut self, test: &Expr) {
        let Expr::Binary(Binary::Compare(comparison), operands) = test else { return };
        let (comparison, size) = match **operands {
            [Expr::Filesize, Expr::Integer(size)] => (*comparison, size),
            [Expr::Integer(size), Expr::Filesize] => (comparison.mirrored(), size),
            _ => return,
        };
        let least = match comparison {
            Comparison::Greater => size.saturating_add(1),
            Comparison::AtLeast | Comparison::Equal => size,
            _ => 0,
        };
        self.scope.least_size = self.scope.least_size.max(least);
    }

    /// Only ranges of constants and `filesize` are judged. Those from a module usually lie inside the file.
    fn may_pass_the_end(&self, offset: &Expr, length: &Expr) -> bool {
        match (offset.constant(), offset.distance_from_end(), length.constant(), length.distance_from_end()) {
            (Some(offset), _, Some(length), _) => offset.saturating_add(length) > self.scope.least_size,
            (Some(fixed), _, _, Some(distance)) | (_, Some(distance), Some(fixed), _) => fixed > distance,
            _ => false,
        }
    }

    fn warn(&mut self, cause: &str, remedy: &str, span: &Span) {
        if self.portability {
            self.scope.warnings.push(Fault::warning(cause, span.clone()).with_remedy(remedy));
        }
    }
}

fn may_have_prefix(text: &Expr, radix: Option<&Expr>) -> bool {
    let radix = radix.map(Expr::constant);
    let Expr::Bytes(text) = text else { return matches!(radix, None | Some(Some(0))) };
    let digits = text.strip_prefix(b"-").or_else(|| text.strip_prefix(b"+")).unwrap_or(text);
    match (digits, radix) {
        (_, Some(Some(0))) | ([b'0', _, ..], None) | ([b'0', b'x' | b'X', ..], Some(Some(16))) => true,
        _ => text.first().is_some_and(u8::is_ascii_whitespace),
    }
}
