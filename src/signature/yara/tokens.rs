//! Cuts rule text into tokens, as bytes, so that comments may be in any encoding.

/// What a token is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A name or a keyword.
    Word,
    /// An integer, or a number with a point.
    Number,
    /// `$a`, `#a`, `@a` or `!a`.
    Pattern,
    /// A quoted string, with its quotes.
    Text,
    /// A regex, with its slashes and flags.
    Regex,
    /// Anything else.
    Symbol,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a [u8],
    /// Its offset in the file.
    pub start: usize,
}

impl Token<'_> {
    pub fn is(&self, text: &str) -> bool {
        self.text == text.as_bytes()
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    pub fn span(&self) -> std::ops::Range<usize> {
        self.start..self.end()
    }
}

/// The tokens of a file, without its comments. What is malformed is left for the parser to refuse.
pub struct Tokens<'a> {
    source: &'a [u8],
    position: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(source: &'a [u8]) -> Self {
        Self { source, position: 0 }
    }

    /// Calls `each` with the tokens of every rule, import and include, so that one that is wrong
    /// does not hide the others.
    pub fn for_each_item(self, mut each: impl FnMut(&[Token<'a>])) {
        let mut item: Vec<Token<'a>> = Vec::new();
        for token in self {
            let opening = match (item.as_slice(), token.kind) {
                ([before @ .., last], Kind::Word) if last.is("rule") => {
                    1 + before.iter().rev().take_while(|word| word.is_any(&["private", "global"])).count()
                }
                ([.., last], Kind::Text) if last.is_any(&["import", "include"]) => 1,
                _ => 0,
            };
            if opening > 0 && opening < item.len() {
                let length = item.len() - opening;
                each(&item[..length]);
                item.drain(..length);
            }
            item.push(token);
        }
        if !item.is_empty() {
            each(&item);
        }
    }

    fn skip_blanks(&mut self) {
        loop {
            let rest = &self.source[self.position..];
            self.position += match rest {
                [b' ' | b'\t'..=b'\r', ..] => 1,
                // Text copied from a web page or a word processor has no-break spaces.
                [0xc2, 0xa0, ..] => 2,
                [0xef, 0xbb, 0xbf, ..]
                | [0xe2, 0x80, 0x80..=0x8a | 0xaf, ..]
                | [0xe2, 0x81, 0x9f, ..]
                | [0xe1, 0x9a, 0x80, ..]
                | [0xe3, 0x80, 0x80, ..] => 3,
                [b'/', b'/', ..] => memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
                [b'/', b'*', inside @ ..] => match memchr::memmem::find(inside, b"*/") {
                    Some(length) => length + 4,
                    None => return,
                },
                _ => return,
            };
        }
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        self.skip_blanks();
        let rest = &self.source[self.position..];
        let (kind, length) = match rest {
            [] => return None,
            [b'=' | b'!' | b'<' | b'>', b'=', ..]
            | [b'<', b'<', ..]
            | [b'>', b'>', ..]
            | [b'.', b'.', ..] => (Kind::Symbol, 2),
            [b'0'..=b'9', ..] => (Kind::Number, number_length(rest)),
            [b'$' | b'#' | b'@' | b'!', name @ ..] => (Kind::Pattern, 1 + word_length(name)),
            [b'"', b'"', b'"', ..] => (Kind::Text, quoted_length(rest, b"\"\"\"")),
            [b'"', ..] => (Kind::Text, quoted_length(rest, b"\"")),
            // A comment that never ends.
            [b'/', b'*', ..] => (Kind::Symbol, rest.len()),
            // Division is written with a backslash, so any other slash opens a regex.
            [b'/', ..] => {
                let length = quoted_length(rest, b"/");
                (
                    Kind::Regex,
                    length + rest[length..].iter().take(2).take_while(|b| b"is".contains(b)).count(),
                )
            }
            _ => match word_length(rest) {
                0 => (Kind::Symbol, 1),
                length => (Kind::Word, length),
            },
        };
        let token = Token { kind, text: &rest[..length], start: self.position };
        self.position += length;
        Some(token)
    }
}

fn word_length(text: &[u8]) -> usize {
    text.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'_').count()
}

fn number_length(text: &[u8]) -> usize {
    let digits = |from: usize, radix| {
        from + text[from..]
            .iter()
            .take_while(|&&byte| byte == b'_' || char::from(byte).is_digit(radix))
            .count()
    };
    let whole = digits(0, 10);
    match (&text[..whole], &text[whole..]) {
        (b"0", [b'x', ..]) => digits(2, 16),
        (b"0", [b'o', ..]) => digits(2, 8),
        (_, [b'K' | b'M', b'B', ..]) => whole + 2,
        (_, [b'.', b'0'..=b'9', ..]) => digits(whole + 1, 10),
        _ => whole,
    }
}

/// The length up to and with the closing `quote`. Only triple quotes may span lines.
fn quoted_length(text: &[u8], quote: &[u8]) -> usize {
    let mut at = quote.len();
    while let Some(&byte) = text.get(at) {
        if byte == quote[0] && text[at..].starts_with(quote) {
            return at + quote.len();
        }
        if byte == b'\n' && quote.len() == 1 {
            return at;
        }
        at += if byte == b'\\' { 2 } else { 1 };
    }
    text.len()
}
