//! Carries out what a script does to literals in order to hide them: `unescape`, `eval`, the `dF`
//! cipher and Dean Edwards's packer.

use super::escapes::unescape;
use super::scopes::{Scoped, Scopes};
use super::tokens::{OpenString, Span, Texts, Token, is_name_byte, tokenise};

/// How much decoded code a script may yield, as a multiple of its source.
const MAX_GROWTH: usize = 16;
/// How many tokens of a packer's function are read, in search of its arguments.
const MAX_PACKER_TOKENS: usize = 1024;

/// A script as tokens.
pub struct Script {
    pub tokens: Vec<Scoped>,
    pub texts: Texts,
    pub scopes: Scopes,
    /// How many parentheses the source left open.
    pub unclosed: usize,
    room: usize,
}

/// Code that was hidden in literals, and the tokens that it replaces, counted from the one in hand.
struct Hidden {
    code: Vec<u8>,
    from: usize,
    to: usize,
    /// Whether it goes to the script's end instead of in their place.
    is_appended: bool,
}

impl Script {
    pub fn new(source: &[u8]) -> Self {
        let (mut texts, mut scopes) = (Texts::default(), Scopes::default());
        let tokens = scopes.read(tokenise(source, OpenString::Kept, &mut texts), &texts);
        let unclosed = tokens.iter().fold(0usize, |open, scoped| match scoped.token {
            Token::Sign(b'(') => open + 1,
            Token::Sign(b')') => open.saturating_sub(1),
            _ => open,
        });
        let mut script = Self { tokens, texts, scopes, unclosed, room: source.len() * MAX_GROWTH };
        script.apply_unescape();
        script.decode_hidden_code();
        script
    }

    fn is_name(&self, token: Token, name: &[u8]) -> bool {
        matches!(token, Token::Name(span) if self.texts.get(span) == name)
    }

    /// The string that follows `name(` at the start of `tokens`, if there is a token after it.
    fn argument_of(&self, name: &[u8], tokens: &[Scoped]) -> Option<Span> {
        match tokens.first_chunk::<4>()?.map(|scoped| scoped.token) {
            [callee, Token::Sign(b'('), Token::Text(text), _] if self.is_name(callee, name) => Some(text),
            _ => None,
        }
    }

    fn apply_unescape(&mut self) {
        let (mut read, mut written) = (0, 0);
        while let Some(&(mut scoped)) = self.tokens.get(read) {
            if let Some(text) = self.argument_of(b"unescape", &self.tokens[read..]) {
                scoped.token = Token::Text(self.texts.add(&unescape(self.texts.get(text))));
                read += 3;
            }
            self.tokens[written] = scoped;
            (read, written) = (read + 1, written + 1);
        }
        self.tokens.truncate(written);
    }

    /// Decoded tokens are put back in front of the unread ones, so that layers inside them are undone too.
    fn decode_hidden_code(&mut self) {
        let mut unread = std::collections::VecDeque::from(std::mem::take(&mut self.tokens));
        while let Some(&next) = unread.front() {
            if let Some(hidden) =
                self.hidden_code(next.token, &unread).filter(|hidden| hidden.code.len() < self.room)
            {
                self.room -= hidden.code.len() + 1;
                let kept: Vec<_> = unread.drain(..hidden.to).take(hidden.from).collect();
                let tokens = tokenise(&hidden.code, OpenString::Dropped, &mut self.texts);
                let mut tokens = self.scopes.read(tokens, &self.texts);
                if hidden.is_appended {
                    unread.extend(tokens.drain(..));
                }
                kept.into_iter().chain(tokens).rev().for_each(|scoped| unread.push_front(scoped));
            }
            self.tokens.extend(unread.pop_front());
        }
    }

    fn hidden_code(&self, first: Token, tokens: &std::collections::VecDeque<Scoped>) -> Option<Hidden> {
        let token = |index: usize| tokens.get(index).map(|scoped| scoped.token);
        if first == Token::Function {
            return self.packed_code(token);
        }
        let (Token::Name(name), Token::Sign(b'('), Token::Text(text), last) =
            (first, token(1)?, token(2)?, token(3)?)
        else {
            return None;
        };
        let to = if token(4) == Some(Token::Sign(b';')) { 5 } else { 4 };
        match (self.texts.get(name), self.texts.get(text)) {
            (b"eval", code) if last == Token::Sign(b')') => {
                Some(Hidden { code: code.to_vec(), from: 0, to, is_appended: false })
            }
            (b"dF", [text @ .., shift]) => {
                let shifted: Vec<_> =
                    unescape(text).iter().map(|byte| byte.wrapping_sub(shift.wrapping_sub(b'0'))).collect();
                Some(Hidden { code: unescape(&shifted), from: 0, to, is_appended: true })
            }
            _ => None,
        }
    }

    /// Reads `function(p,a,c,k,...){...}('payload', radix, count, 'a|b'.split('|'), ..., ...)`.
    fn packed_code(&self, token: impl Fn(usize) -> Option<Token>) -> Option<Hidden> {
        let is_parameter =
            |(index, name): (usize, &u8)| token(2 + 2 * index).is_some_and(|it| self.is_name(it, &[*name]));
        if !b"pack".iter().enumerate().all(is_parameter) {
            return None;
        }
        let mut ahead = (0..MAX_PACKER_TOKENS).map_while(|index| Some((index, token(index)?)));
        let mut depth = 0;
        ahead.find(|&(_, token)| {
            depth += i32::from(token == Token::Sign(b'{')) - i32::from(token == Token::Sign(b'}'));
            token == Token::Sign(b'}') && depth == 0
        })?;
        let (open, _) = ahead.find(|&(_, token)| token == Token::Sign(b'('))?;
        let commas = ahead.filter(|&(_, token)| token == Token::Sign(b',')).map(|(index, _)| index);
        let starts: Vec<_> = std::iter::once(open).chain(commas).take(6).map(|index| index + 1).collect();
        let &[payload, radix, _, words, _, last] = &starts[..] else { return None };
        let (Token::Text(payload), Token::Number(radix), Token::Text(words)) =
            (token(payload)?, token(radix)?, token(words)?)
        else {
            return None;
        };
        let radix = crate::object::fields::in_radix(self.texts.get(radix), 10)?;
        let code = unpack(self.texts.get(payload), radix as usize, self.texts.get(words), self.room)?;
        let to = if token(last + 2).is_some() { last + 2 } else { last };
        Some(Hidden { code, from: open + 1, to, is_appended: false })
    }
}

/// Puts a packer's words back in its payload, unless that takes more than `room`.
fn unpack(payload: &[u8], radix: usize, words: &[u8], room: usize) -> Option<Vec<u8>> {
    let (words, mut code) = (words.split(|&byte| byte == b'|').collect::<Vec<_>>(), Vec::new());
    for run in payload.chunk_by(|&one, &other| is_name_byte(one) == is_name_byte(other)) {
        let word =
            word_number(run, radix).and_then(|number| words.get(number)).filter(|word| !word.is_empty());
        code.extend_from_slice(word.map_or(run, |word| word));
        if code.len() > room {
            return None;
        }
    }
    Some(code)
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
        number.checked_mul(radix)?.checked_add(value.into())
    })
}
