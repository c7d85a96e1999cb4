//! Carries out what a script does to literals in order to hide them.

use super::tokens::{Token, Tokens, decode, is_name_byte};

/// How many layers of `eval` and packing are undone.
const MAX_LAYERS: usize = 4;
/// How much packed scripts may grow to, as a multiple of the source.
const MAX_GROWTH: usize = 16;

/// Gives `emit` the tokens of `source`, folded.
pub(super) fn fold(source: &[u8], emit: &mut dyn FnMut(Token<'_>)) {
    Folder { emit, room: source.len() * MAX_GROWTH }.layer(source, 0);
}

struct Folder<'e> {
    emit: &'e mut dyn FnMut(Token<'_>),
    room: usize,
}

impl Folder<'_> {
    fn layer(&mut self, source: &[u8], depth: usize) {
        let (mut tokens, mut packer_seen) = (Tokens(source), false);
        while let Some(token) = tokens.next() {
            let inner = match token {
                _ if depth == MAX_LAYERS => None,
                Token::Name(b"eval") => literal_call(&mut tokens),
                Token::Name(b"function") => {
                    packer_seen |= has_packer_parameters(tokens.clone());
                    None
                }
                Token::Sign(b'}') if packer_seen => {
                    if let Some(unpacked) = self.packer_arguments(&mut tokens) {
                        packer_seen = false;
                        b"}(".iter().for_each(|&sign| (self.emit)(Token::Sign(sign)));
                        self.layer(&unpacked, depth + 1);
                        (self.emit)(Token::Sign(b')'));
                        continue;
                    }
                    None
                }
                _ => None,
            };
            match inner {
                Some(inner) => self.layer(&inner, depth + 1),
                None => (self.emit)(literal(token, &mut tokens)),
            }
        }
    }

    /// Reads `('payload', radix, count, 'a|b'.split('|'), ...)`, and gives the payload with its words put back.
    fn packer_arguments(&mut self, tokens: &mut Tokens<'_>) -> Option<Vec<u8>> {
        let mut ahead = tokens.clone();
        ahead.eat(b'(').then_some(())?;
        let arguments: Vec<_> = ahead.by_ref().take(7).collect();
        let [Token::Text(payload), _, Token::Number(radix), _, _, _, Token::Text(words)] = &arguments[..]
        else {
            return None;
        };
        let radix = crate::object::fields::in_radix(radix, 10)? as usize;
        let words: Vec<_> = words.split(|&byte| byte == b'|').collect();
        let mut unpacked = Vec::new();
        for run in payload.chunk_by(|&one, &other| is_name_byte(one) == is_name_byte(other)) {
            let word =
                word_number(run, radix).and_then(|number| words.get(number)).filter(|word| !word.is_empty());
            let word = word.map_or(run, |word| word);
            self.room = self.room.checked_sub(word.len())?;
            unpacked.extend_from_slice(word);
        }
        let mut open = 1;
        while open > 0 {
            match ahead.next() {
                Some(Token::Sign(b'(')) => open += 1,
                Some(Token::Sign(b')')) | None => open -= 1,
                _ => {}
            }
        }
        *tokens = ahead;
        Some(unpacked)
    }
}

/// `token`, or if it starts an expression of literals, their value.
fn literal<'a>(token: Token<'a>, tokens: &mut Tokens<'a>) -> Token<'a> {
    match token {
        Token::Text(text) => Token::Text(joined(text, tokens)),
        Token::Name(b"unescape") => match plain_call(tokens) {
            Some(text) => Token::Text(decode(&text, b'%')),
            None => token,
        },
        _ => token,
    }
}

fn joined(mut text: Vec<u8>, tokens: &mut Tokens<'_>) -> Vec<u8> {
    loop {
        let mut ahead = tokens.clone();
        let (true, Some(Token::Text(more))) = (ahead.eat(b'+'), ahead.next()) else { return text };
        text.extend(more);
        *tokens = ahead;
    }
}

/// Consumes `("a" + "b")`.
fn plain_call(tokens: &mut Tokens<'_>) -> Option<Vec<u8>> {
    call(tokens, |first, rest| match first {
        Token::Text(text) => Token::Text(joined(text, rest)),
        other => other,
    })
}

/// Consumes that, or `(unescape("a" + "b"))`.
fn literal_call(tokens: &mut Tokens<'_>) -> Option<Vec<u8>> {
    call(tokens, literal)
}

fn call<'a>(
    tokens: &mut Tokens<'a>,
    argument: fn(Token<'a>, &mut Tokens<'a>) -> Token<'a>,
) -> Option<Vec<u8>> {
    let mut ahead = tokens.clone();
    ahead.eat(b'(').then_some(())?;
    let Token::Text(text) = argument(ahead.next()?, &mut ahead) else { return None };
    ahead.eat(b')').then(|| *tokens = ahead).map(|()| text)
}

fn has_packer_parameters(tokens: Tokens<'_>) -> bool {
    let signs = tokens.0.iter().take(64).filter(|byte| !byte.is_ascii_whitespace());
    signs.take(11).eq(b"(p,a,c,k,e,")
}

/// A packer numbers its words in digits, then small letters, then capitals.
fn word_number(digits: &[u8], radix: usize) -> Option<usize> {
    digits.iter().try_fold(0usize, |number, &digit| {
        let value = match digit {
            b'0'..=b'9' => digit - b'0',
            b'a'..=b'z' => digit - b'a' + 10,
            b'A'..=b'Z' => digit - b'A' + 36,
            _ => return None,
        };
        number.checked_mul(radix)?.checked_add(Some(usize::from(value)).filter(|&value| value < radix)?)
    })
}
