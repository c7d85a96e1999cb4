//! Writes a script's tokens out: in lower case, with a space only between two words.

use std::io::Write;

use super::fold::Script;
use super::scopes::Scoped;
use super::tokens::Token;
use crate::formats::content::text::is_space;

/// The significant digits of a number with a fraction, as in C's `%g`.
const PRECISION: i32 = 6;

pub fn write(script: &Script, output: &mut Vec<u8>) {
    let mut after_word = false;
    for &Scoped { token, scope } in &script.tokens {
        let is_word = !matches!(token, Token::Text(_) | Token::Sign(_) | Token::PlusAnd(_));
        if std::mem::replace(&mut after_word, is_word) && is_word {
            output.push(b' ');
        }
        match token {
            Token::Name(name) if let Some(number) = script.scopes.number(script.texts.get(name), scope) => {
                write_variable(number, output);
            }
            Token::Name(name) | Token::Word(name) => {
                output.extend(script.texts.get(name).iter().map(u8::to_ascii_lowercase))
            }
            Token::Var => output.extend_from_slice(b"var"),
            Token::Function => output.extend_from_slice(b"function"),
            Token::Number(digits) => write_number(&String::from_utf8_lossy(script.texts.get(digits)), output),
            Token::Text(text) => {
                let rendered = |&byte: &u8| if is_space(byte) { b' ' } else { byte.to_ascii_lowercase() };
                output.push(b'"');
                output.extend(script.texts.get(text).iter().map(rendered));
                output.push(b'"');
            }
            Token::Sign(sign) => output.push(sign),
            Token::PlusAnd(second) => output.extend([b'+', second]),
        }
    }
    output.resize(output.len() + script.unclosed, b')');
}

fn write_variable(number: u32, output: &mut Vec<u8>) {
    if number < 1000 {
        let digit = |place: u32| b'0' + (number / place % 10) as u8;
        output.extend([b'n', digit(100), digit(10), digit(1)]);
    } else {
        let _ = write!(output, "n{number}");
    }
}

/// Integers keep their low 32 bits, and other numbers six digits.
fn write_number(text: &str, output: &mut Vec<u8>) {
    if !text.contains('.') {
        let _ = write!(output, "{}", text.parse::<i64>().unwrap_or(i64::MAX) as i32);
        return;
    }
    let value: f64 = text.trim_end_matches(['e', 'E', '+', '-']).parse().unwrap_or_default();
    let scientific = format!("{value:.*e}", PRECISION as usize - 1);
    let Some((digits, exponent)) = scientific.split_once('e') else {
        return output.extend_from_slice(b"inf");
    };
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let text = if (-4..PRECISION).contains(&exponent) {
        trimmed(&format!("{value:.*}", (PRECISION - 1 - exponent) as usize))
    } else {
        format!("{}e{exponent:+03}", trimmed(digits))
    };
    output.extend_from_slice(text.as_bytes());
}
