//! POSIX extended regular expressions over paths, as ClamAV's excludes are written.
//!
//! They are translated, because the same text can mean more in Rust's syntax: `\d` is a digit there
//! and a `d` here, and `a|` matches every path there and is an error here.

use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use regex_automata::meta::Regex;
use regex_automata::util::syntax;

#[derive(Clone)]
pub(crate) struct PathRegex(Regex, String);

impl PathRegex {
    pub fn new(pattern: &[u8]) -> Result<Self, String> {
        let written = String::from_utf8_lossy(pattern).into_owned();
        let invalid = |cause| format!("`{written}` is not a regular expression: {cause}");
        let translated = translate(pattern).map_err(invalid)?;
        let regex = Regex::builder()
            .syntax(syntax::Config::new().unicode(false).utf8(false).dot_matches_new_line(true))
            .configure(Regex::config().utf8_empty(false))
            .build(&translated)
            .map_err(|_| invalid("a group, range or count in it is wrong"))?;
        Ok(Self(regex, written))
    }

    pub fn compiled(&self) -> Regex {
        self.0.clone()
    }

    /// Whether it matches anywhere in `path`.
    pub fn matches(&self, path: &Path) -> bool {
        self.0.is_match(path.as_os_str().as_bytes())
    }
}

impl fmt::Debug for PathRegex {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.1.fmt(out)
    }
}

/// What the last piece of a pattern was.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Last {
    Nothing,
    Anchor,
    Atom,
    Repeat,
}

fn translate(mut rest: &[u8]) -> Result<String, &'static str> {
    const EMPTY: &str = "it has an empty alternative";
    let (mut out, mut last) = (String::new(), Last::Nothing);
    while let Some(&byte) = rest.split_off_first() {
        let is_count = byte == b'{' && rest.first().is_some_and(u8::is_ascii_digit);
        let is_repeat = is_count || matches!(byte, b'*' | b'+' | b'?');
        if is_repeat && last != Last::Atom {
            return Err("a repeat has nothing to repeat");
        }
        match byte {
            b'|' | b')' if last == Last::Nothing => return Err(EMPTY),
            b'{' if is_count => {
                let end = memchr::memchr(b'}', rest).ok_or("a `{` is not closed")?;
                out += &format!("{{{}", String::from_utf8_lossy(&rest[..=end]));
                rest = &rest[end + 1..];
            }
            b'*' | b'+' | b'?' | b'|' | b'(' | b')' | b'^' | b'$' | b'.' => out.push(byte.into()),
            b'[' => translate_class(&mut rest, &mut out)?,
            // The edges of a word are the one extension that ClamAV has.
            b'\\' => match *rest.split_off_first().ok_or("it ends in a backslash")? {
                edge @ (b'<' | b'>') => out.extend(['\\', edge.into()]),
                escaped => push_literal(&mut out, escaped),
            },
            _ => push_literal(&mut out, byte),
        }
        last = match byte {
            _ if is_repeat => Last::Repeat,
            b'|' | b'(' => Last::Nothing,
            b'^' => Last::Anchor,
            _ => Last::Atom,
        };
    }
    if last == Last::Nothing { Err(EMPTY) } else { Ok(out) }
}

/// Translates what follows a `[`. A backslash is an ordinary character there, and so is a first `]`.
fn translate_class(rest: &mut &[u8], out: &mut String) -> Result<(), &'static str> {
    const OPEN: &str = "a `[` is not closed";
    out.push('[');
    if let Some(after) = rest.strip_prefix(b"^") {
        out.push('^');
        *rest = after;
    }
    let mut is_first = true;
    loop {
        match *rest.split_off_first().ok_or(OPEN)? {
            b']' if !is_first => break,
            b'[' if rest.starts_with(b":") => {
                let end = memchr::memmem::find(rest, b":]").ok_or(OPEN)? + 2;
                *out += &format!("[{}", String::from_utf8_lossy(&rest[..end]));
                *rest = &rest[end..];
            }
            b'-' if !is_first && !rest.starts_with(b"]") => out.push('-'),
            byte => push_literal(out, byte),
        }
        is_first = false;
    }
    out.push(']');
    Ok(())
}

fn push_literal(out: &mut String, byte: u8) {
    // Writing to a `String` cannot fail.
    let _ = write!(out, "\\x{byte:02x}");
}

#[cfg(test)]
mod tests {
    use std::ffi::OsStr;

    use super::*;

    #[test]
    fn patterns_mean_what_posix_says() {
        let cases: [(&str, &[u8], bool); 14] = [
            (r"\.zip$", b"/a/b.zip", true),
            (r"\.zip$", b"/a/bxzip", false),
            ("^/(proc|sys)/", b"/sys/x", true),
            ("^/(proc|sys)/", b"/a/sys/x", false),
            (r"\d", b"bad", true),
            (r"\d", b"7", false),
            (r"[\w]", b"\\", true),
            ("[]a-c-]x", b"]x", true),
            ("[^[:digit:]]{2}$", b"a1", false),
            ("a{b", b"a{b", true),
            (r"\<bad\>", b"t/bad.txt", true),
            ("^a.b$", b"a\xffb", true),
            ("^a.b$", b"a\nb", true),
            ("caf\u{e9}", "caf\u{e9}".as_bytes(), true),
        ];
        for (pattern, path, expected) in cases {
            let regex = PathRegex::new(pattern.as_bytes()).unwrap();
            assert_eq!(regex.matches(Path::new(OsStr::from_bytes(path))), expected, "{pattern}");
        }
    }

    #[test]
    fn what_clamav_rejects_is_not_given_another_meaning() {
        for pattern in ["", "*.log", "a|", "(|a)", "(?i)a", ".*?", "(", "[a", "a{1", "a\\", "^*", "[z-a]"] {
            assert!(PathRegex::new(pattern.as_bytes()).is_err(), "{pattern}");
        }
    }

    #[test]
    fn no_pattern_panics() {
        let (mut random, alphabet) = (fastrand::Rng::with_seed(15), b"a1\\[]^$.|(){}*+?:-,\xff");
        let compiles = |_: &u32| {
            let pattern: Vec<_> = (0..random.usize(..8)).map(|_| *random.choice(alphabet).unwrap()).collect();
            PathRegex::new(&pattern).is_ok()
        };
        assert!((50..1900).contains(&(0..2000).filter(compiles).count()));
    }
}
