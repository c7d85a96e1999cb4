//! Splits a script into tokens, as ClamAV does: there are no regular expressions, a `//` comment
//! ends at the first space, and a quote after any backslash does not end its string.

use super::escapes::unquote;

/// A range of [`Texts`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    start: u32,
    end: u32,
}

/// The text of all of a script's tokens, end to end, so that a token needs no allocation.
#[derive(Default)]
pub struct Texts(Vec<u8>);

impl Texts {
    pub fn get(&self, span: Span) -> &[u8] {
        &self.0[span.start as usize..span.end as usize]
    }

    pub fn add(&mut self, text: &[u8]) -> Span {
        self.write(|all| all.extend_from_slice(text))
    }

    fn write(&mut self, append: impl FnOnce(&mut Vec<u8>)) -> Span {
        let start = self.0.len() as u32;
        append(&mut self.0);
        Span { start, end: self.0.len() as u32 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    /// A name that may be a variable's.
    Name(Span),
    /// A reserved word, or the name of a member.
    Word(Span),
    Var,
    Function,
    Number(Span),
    Text(Span),
    Sign(u8),
    /// `++` or `+=`, whose `+` joins no strings.
    PlusAnd(u8),
}

/// What becomes of a string that is still open when the source ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenString {
    Kept,
    Dropped,
}

pub fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$'
}

#[rustfmt::skip]
fn is_reserved(name: &[u8]) -> bool {
    matches!(
        name,
        b"abstract" | b"boolean" | b"break" | b"byte" | b"case" | b"catch" | b"char" | b"class" | b"const"
        | b"continue" | b"debugger" | b"default" | b"delete" | b"do" | b"double" | b"else" | b"enum"
        | b"export" | b"extends" | b"false" | b"final" | b"finally" | b"float" | b"for" | b"goto" | b"if"
        | b"implements" | b"import" | b"in" | b"instanceof" | b"int" | b"interface" | b"long" | b"native"
        | b"new" | b"null" | b"package" | b"private" | b"protected" | b"public" | b"return" | b"short"
        | b"static" | b"super" | b"switch" | b"synchronized" | b"this" | b"throw" | b"throws" | b"transient"
        | b"true" | b"try" | b"typeof" | b"void" | b"volatile" | b"while" | b"with"
    )
}

/// The tokens of `source`, with strings that are added to each other joined. A name or a number
/// that reaches the very end is left out, as ClamAV is still waiting for the rest of it.
pub fn tokenise(source: &[u8], open_string: OpenString, texts: &mut Texts) -> Vec<Token> {
    let mut lexer = Lexer { rest: source, tokens: Vec::with_capacity(source.len() / 4), texts };
    while let Some((&first, after)) = lexer.rest.split_first() {
        match (first, after) {
            (b'/', [b'/', ..]) => lexer.skip_past(memchr::memchr2(b' ', b'\n', after).map(|at| at + 1)),
            (b'/', [b'*', inside @ ..]) => {
                lexer.skip_past(memchr::memmem::find(inside, b"*/").map(|at| at + 3))
            }
            (b'"' | b'\'', _) => lexer.string(first, open_string),
            (b'0'..=b'9', _) => lexer.number(),
            (b'+', [second @ (b'+' | b'='), rest @ ..]) => {
                lexer.tokens.push(Token::PlusAnd(*second));
                lexer.rest = rest;
            }
            _ if is_name_byte(first) || first == b'\\' => lexer.name(),
            _ => {
                if first.is_ascii_graphic() && !matches!(first, b'#' | b'@' | b'`') {
                    lexer.tokens.push(Token::Sign(first));
                }
                lexer.rest = after;
            }
        }
    }
    lexer.tokens
}

struct Lexer<'a> {
    rest: &'a [u8],
    tokens: Vec<Token>,
    texts: &'a mut Texts,
}

impl<'a> Lexer<'a> {
    fn skip_past(&mut self, last: Option<usize>) {
        self.rest = last.map_or(&[], |last| &self.rest[last + 1..]);
    }

    fn take_while(&mut self, is_part: impl Fn(u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(self.rest.iter().take_while(|&&byte| is_part(byte)).count());
        self.rest = rest;
        taken
    }

    fn string(&mut self, quote: u8, open_string: OpenString) {
        let source = self.rest;
        let end = memchr::memchr_iter(quote, source).skip(1).find(|&at| source[at - 1] != b'\\');
        self.skip_past(end);
        if end.is_none() && open_string == OpenString::Dropped {
            return;
        }
        let added = self.texts.write(|all| unquote(&source[1..end.unwrap_or(source.len())], all));
        if let [.., Token::Text(earlier), Token::Sign(b'+')] = &mut self.tokens[..] {
            earlier.end = added.end;
            self.tokens.pop();
        } else {
            self.tokens.push(Token::Text(added));
        }
    }

    fn number(&mut self) {
        let source = self.rest;
        self.take_while(|byte| byte.is_ascii_digit());
        if let [b'.', fraction @ ..] = self.rest {
            self.rest = fraction;
            self.take_while(|byte| byte.is_ascii_digit());
            if let [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] = self.rest {
                self.rest = exponent;
                self.take_while(|byte| byte.is_ascii_digit());
            }
        }
        if !self.rest.is_empty() {
            self.tokens.push(Token::Number(self.texts.add(&source[..source.len() - self.rest.len()])));
        }
    }

    /// A backslash is part of a name if a `u` follows, and otherwise ends it, even if it is empty.
    fn name(&mut self) {
        let first = self.take_while(is_name_byte);
        let mut span = self.texts.add(first);
        while let [b'\\', b'u', rest @ ..] = self.rest {
            self.rest = rest;
            let more = self.take_while(is_name_byte);
            self.texts.add(b"\\");
            span.end = self.texts.add(more).end;
        }
        match self.rest {
            [] => return,
            [b'\\', rest @ ..] => self.rest = rest,
            _ => {}
        }
        self.tokens.push(match self.texts.get(span) {
            b"" if self.tokens.last() == Some(&Token::Sign(b'.')) => return,
            b"var" => Token::Var,
            b"function" => Token::Function,
            name if is_reserved(name) || self.tokens.last() == Some(&Token::Sign(b'.')) => Token::Word(span),
            _ => Token::Name(span),
        });
    }
}
