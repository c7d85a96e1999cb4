//! PCRE subsignatures, rewritten into the syntax that Rust's regex engines read.

mod escape;
mod translate;

use translate::{Flags, translate};

use super::fault::{Fault, Parsed, malformed};
use crate::signature::Anchor;
use crate::signature::expr::Regex;
use crate::signature::probe::{Pcre, Reach};

/// Reads `regex/flags`.
pub fn parse(text: &[u8], anchor: Option<Anchor>) -> Parsed<'_, Pcre> {
    let slash = memchr::memrchr(b'/', text).filter(|&at| at > 0);
    let slash = slash.ok_or_else(|| {
        malformed(text, "this regex is empty or never closed", "write `trigger/regex/flags`")
    })?;
    // ClamAV accepts `::` modifiers here, and ignores them.
    let letters = text[slash + 1..].split(|&byte| byte == b':').next().unwrap_or_default();
    if !letters.iter().all(|letter| b"greismxAEU".contains(letter)) {
        return Err(malformed(letters, "one of these flags is unknown", "use any of `greismxAEU`"));
    }
    let has = |letter| letters.contains(&letter);
    let flags = Flags {
        nocase: has(b'i'),
        dot_all: has(b's'),
        multiline: has(b'm'),
        extended: has(b'x'),
        ungreedy: has(b'U'),
        dollar_at_end: has(b'E'),
    };
    let translation = translate(&text[..slash], flags)?;
    if fancy_regex::Expr::parse_tree(&translation.exact).is_err() {
        return Err(Fault::Unsupported("rare PCRE constructs"));
    }
    let reach = match anchor {
        _ if has(b'A') => Reach::Anchored,
        Some(anchor) if anchor.span > 0 && has(b'e') => Reach::Confined,
        Some(anchor) if anchor.span > 0 => Reach::StartsWithin,
        Some(_) if !has(b'r') => Reach::Anchored,
        _ => Reach::Anywhere,
    };
    let (exact, loose, backtracks) = (translation.exact, translation.loose, translation.backtracks);
    Ok(Pcre { exact, loose, backtracks, anchor, reach, global: has(b'g') })
}

/// Reads the regex that a member's name is tested with.
pub fn name_regex(text: &[u8]) -> Parsed<'_, Regex> {
    let translation = translate(text, Flags { dot_all: true, dollar_at_end: true, ..Flags::default() })?;
    let regex = Regex::new(translation.exact);
    if regex.compiled().is_some() { Ok(regex) } else { Err(Fault::Unsupported("rare PCRE constructs")) }
}
