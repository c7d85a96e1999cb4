//! Writes tokens out, with each declared name replaced by its number.

use std::io::Write;

use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::tokens::Token;
use crate::formats::content::text::is_space;

/// Names declared beyond these keep their spelling.
const MAX_NAMES: usize = 1 << 16;

/// What the next name would be.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Expect {
    #[default]
    Use,
    Member,
    Variable,
    FunctionName,
    Parameter,
}

#[derive(Clone)]
struct Scope {
    /// How many brackets were open at its `function`.
    depth: usize,
    /// How many names had been declared before it.
    names: usize,
}

#[derive(Clone, Default)]
pub(super) struct Writer {
    numbers: FxHashMap<u64, u32>,
    /// Each live declaration's name, and the number that it hides.
    declared: Vec<(u64, Option<u32>)>,
    scopes: Vec<Scope>,
    next_number: u32,
    expect: Expect,
    depth: usize,
    /// The bracket depth of the `var` statement that is open.
    declaring: Option<usize>,
    after_word: bool,
}

impl Writer {
    pub fn write(&mut self, token: Token<'_>, output: &mut Vec<u8>) {
        let is_word = matches!(token, Token::Name(_) | Token::Number(_));
        output.extend((std::mem::replace(&mut self.after_word, is_word) && is_word).then_some(b' '));
        match token {
            Token::Name(name) => match self.name(name) {
                Some(number) => drop(write!(output, "n{number:03}")),
                None => output.extend(name.iter().map(u8::to_ascii_lowercase)),
            },
            Token::Number(digits) => {
                match str::from_utf8(digits).ok().and_then(|text| text.parse::<f64>().ok()) {
                    Some(number) if number < 1e15 => drop(write!(output, "{number}")),
                    _ => output.extend_from_slice(digits),
                }
            }
            Token::Text(text) => {
                let rendered = |byte: &u8| if is_space(*byte) { b' ' } else { byte.to_ascii_lowercase() };
                output.push(b'"');
                output.extend(text.iter().map(rendered));
                output.push(b'"');
            }
            Token::Sign(sign) => {
                self.sign(sign);
                output.push(sign);
            }
        }
    }

    fn name(&mut self, name: &[u8]) -> Option<u32> {
        let (expect, key) = (std::mem::take(&mut self.expect), xxh3_64(name));
        match (expect, name) {
            (Expect::Member, _) => None,
            (_, b"var") => {
                (self.expect, self.declaring) = (Expect::Variable, Some(self.depth));
                None
            }
            (_, b"function") => {
                self.expect = Expect::FunctionName;
                None
            }
            (Expect::Use, _) => self.numbers.get(&key).copied(),
            (Expect::Variable, _) => self.declare(key),
            (Expect::FunctionName | Expect::Parameter, _) => {
                self.expect = expect;
                self.declare(key)
            }
        }
    }

    fn declare(&mut self, key: u64) -> Option<u32> {
        if self.declared.len() == MAX_NAMES {
            return None;
        }
        let number = self.next_number;
        self.next_number = number.wrapping_add(1);
        self.declared.push((key, self.numbers.insert(key, number)));
        Some(number)
    }

    fn sign(&mut self, sign: u8) {
        self.expect = match (self.expect, sign) {
            (Expect::FunctionName, b'(') if self.scopes.len() < MAX_NAMES => {
                self.scopes.push(Scope { depth: self.depth, names: self.declared.len() });
                Expect::Parameter
            }
            (Expect::Parameter, b',') => Expect::Parameter,
            (_, b',') if self.declaring == Some(self.depth) => Expect::Variable,
            (_, b'.') => Expect::Member,
            _ => Expect::Use,
        };
        match sign {
            b'(' | b'[' | b'{' => self.depth += 1,
            b')' | b']' | b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.declaring.take_if(|depth| *depth > self.depth || sign == b';' && *depth == self.depth);
        if let Some(scope) = self.scopes.pop_if(|scope| sign == b'}' && scope.depth >= self.depth) {
            for (key, hidden) in self.declared.drain(scope.names..).rev() {
                match hidden {
                    Some(number) => self.numbers.insert(key, number),
                    None => self.numbers.remove(&key),
                };
            }
        }
    }
}
