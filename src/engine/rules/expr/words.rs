//! `fullword` on a regex whose matches vary in length.
//!
//! YARA tests the edges of the one match that the regex prefers at a start. The pass has found the starts
//! at which any length would do, so what is left is to drop those at which the preferred length does not.

use super::Result;
use super::interpreter::Interpreter;
use super::value::Value;
use crate::engine::rules::subject::Span;
use crate::signature::expr::{Expr, Number, WordForm};

impl<'a> Interpreter<'a, '_> {
    pub fn on_whole_words(
        &mut self,
        pattern: usize,
        forms: &[WordForm],
        question: &'a Expr,
    ) -> Result<Value<'a>> {
        let (spans, complete) = self.matches.spans(pattern);
        if let Expr::Matched(_) = question {
            for &span in spans {
                if self.is_whole_word(span, forms)? {
                    return Ok(true.into());
                }
            }
            return if complete { Ok(false.into()) } else { Err(self.not_kept(pattern)) };
        }
        if self.counted_words(pattern).is_none() {
            let mut counted = Vec::new();
            for &span in spans {
                if self.is_whole_word(span, forms)? {
                    counted.push(span);
                }
            }
            self.whole_words.push((pattern, counted));
        }
        self.value(question)
    }

    fn is_whole_word(&self, span: Span, forms: &[WordForm]) -> Result<bool> {
        for form in forms {
            let Some(length) = self.preferred_length(span, &form.regex)? else { continue };
            let (start, width) = (span.start.cast_signed(), 1 + u8::from(form.wide));
            if !self.is_letter(start - i64::from(width), width)?
                && !self.is_letter(start + length.cast_signed(), width)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a letter or digit of this width is at `offset`.
    fn is_letter(&self, offset: i64, width: u8) -> Result<bool> {
        let character = Number::Integer { width, signed: false, big_endian: false };
        let value = self.object.content.number(character, offset, &self.object.budget)?;
        Ok(value
            .integer()
            .and_then(|value| u8::try_from(value).ok())
            .is_some_and(|byte| byte.is_ascii_alphanumeric()))
    }
}
