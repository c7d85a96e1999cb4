//! PCRE's escapes and bracket classes, as sets of bytes.

use crate::signature::ByteSet;

/// The set that an escape stands for. `text` starts after the backslash, and is advanced.
pub fn escape(text: &mut &[u8]) -> Option<ByteSet> {
    let (&letter, rest) = text.split_first()?;
    let digits_from = *text;
    *text = rest;
    let class = |set: ByteSet| Some(if letter.is_ascii_uppercase() { set.complement() } else { set });
    let byte = match letter {
        b'd' | b'D' => return class(posix(b"digit")?),
        b's' | b'S' => return class(posix(b"space")?),
        b'w' | b'W' => return class(posix(b"word")?),
        b'h' | b'H' => return class([b' ', b'\t', 0xa0].into_iter().collect()),
        b'v' | b'V' => return class([b'\n', 0x0b, 0x0c, b'\r', 0x85].into_iter().collect()),
        b'p' | b'P' => return class(property(text)?),
        b'N' => return Some(ByteSet::single(b'\n').complement()),
        b'C' => return Some(ByteSet::ANY),
        b'a' => 7,
        b'b' => 8,
        b'e' => 0x1b,
        b'f' => 0x0c,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'c' => text.split_off_first()?.to_ascii_uppercase() ^ 0x40,
        b'x' | b'o' if text.starts_with(b"{") => {
            *text = &text[1..];
            let value = digits(text, if letter == b'x' { 16 } else { 8 }, 8)?;
            *text = text.strip_prefix(b"}")?;
            value
        }
        b'x' => digits(text, 16, 2)?,
        b'0'..=b'7' => {
            *text = digits_from;
            digits(text, 8, 3)?
        }
        _ if letter.is_ascii_alphabetic() => return None,
        _ => letter,
    };
    Some(ByteSet::single(byte))
}

fn digits(text: &mut &[u8], radix: u32, most: usize) -> Option<u8> {
    let values: Vec<_> =
        text.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix)).collect();
    *text = &text[values.len()..];
    values.into_iter().fold(0, |value, digit| value * radix + digit).try_into().ok()
}

/// A Unicode property such as `{L}`. Without UTF mode, PCRE takes each byte for a Latin-1 character.
fn property(text: &mut &[u8]) -> Option<ByteSet> {
    let length = if text.starts_with(b"{") { memchr::memchr(b'}', text)? + 1 } else { 1 };
    let name = str::from_utf8(text.split_off(..length)?).ok()?;
    let hir = regex_syntax::parse(&format!("\\p{}", name.replace('^', ""))).ok()?;
    let regex_syntax::hir::HirKind::Class(regex_syntax::hir::Class::Unicode(class)) = hir.kind() else {
        return None;
    };
    let has = |byte: u8| class.iter().any(|range| (range.start()..=range.end()).contains(&char::from(byte)));
    Some(ByteSet::from_fn(|byte| has(byte) != name.contains('^')))
}

fn posix(name: &[u8]) -> Option<ByteSet> {
    let accepts: fn(&u8) -> bool = match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"ascii" => u8::is_ascii,
        b"blank" => |byte| b" \t".contains(byte),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| (b' '..=b'~').contains(byte),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| b" \t\n\x0b\x0c\r".contains(byte),
        b"upper" => u8::is_ascii_uppercase,
        b"word" => |byte| byte.is_ascii_alphanumeric() || *byte == b'_',
        b"xdigit" => u8::is_ascii_hexdigit,
        [b'^', name @ ..] if !name.starts_with(b"^") => return posix(name).map(ByteSet::complement),
        _ => return None,
    };
    Some(ByteSet::from_fn(|byte| accepts(&byte)))
}

/// The set that a bracket class stands for. `text` starts after the `[`, and is advanced.
pub fn bracket(text: &mut &[u8], nocase: bool) -> Option<ByteSet> {
    let negated = text.starts_with(b"^");
    *text = &text[usize::from(negated)..];
    let mut set = ByteSet::EMPTY;
    while set.is_empty() || !text.starts_with(b"]") {
        let mut next = item(text)?;
        if next.len() == 1 && matches!(text, [b'-', following, ..] if *following != b']') {
            *text = &text[1..];
            let last = item(text)?;
            next = match (next.iter().next()?, last.iter().next()?) {
                _ if last.len() > 1 => next.union(last).union(ByteSet::single(b'-')),
                (first, last) if first <= last => (first..=last).collect(),
                _ => return None,
            };
        }
        set = set.union(next);
    }
    *text = &text[1..];
    let set = if nocase { set.ignoring_case() } else { set };
    Some(if negated { set.complement() } else { set })
}

fn item(text: &mut &[u8]) -> Option<ByteSet> {
    if let Some(rest) = text.strip_prefix(b"[:")
        && let Some(end) = rest.windows(2).take(8).position(|pair| pair == b":]")
        && let Some(set) = posix(&rest[..end])
    {
        *text = &rest[end + 2..];
        return Some(set);
    }
    match *text.split_off_first()? {
        b'\\' => escape(text),
        byte => Some(ByteSet::single(byte)),
    }
}
