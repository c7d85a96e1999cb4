//! Rewrites a PCRE so that no flag or quirk is left in it: every byte is an explicit set.

use std::fmt::Write;

use super::escape::{bracket, escape};
use crate::signature::ByteSet;
use crate::signature::clamav::fault::{Fault, Parsed, malformed};
use crate::signature::clamav::fields::{decimal, split_once};

const MAX_NESTING: usize = 60;
const MAX_REPEAT: u64 = 65_535;
/// A back-reference to a longer group is loosened to any bytes, not to a copy of the group.
const MAX_COPIED: usize = 256;
const ANY_BYTES: &str = r"(?:[\x00-\xff]*)";
const RARE: Fault<'_> = Fault::Unsupported("rare PCRE constructs");
const REMEDY: &str = "correct the regex; ClamAV refuses it too";

#[derive(Clone, Copy, Default)]
pub struct Flags {
    pub nocase: bool,
    pub dot_all: bool,
    pub multiline: bool,
    pub extended: bool,
    pub ungreedy: bool,
    pub dollar_at_end: bool,
}

#[derive(Default)]
pub struct Translation {
    /// Matches what the PCRE matches.
    pub exact: String,
    /// Matches at least that, with no assertion and nothing that backtracks.
    pub loose: String,
    /// Whether `exact` needs a backtracking engine.
    pub backtracks: bool,
}

impl Translation {
    fn both(text: &str) -> Self {
        Self { exact: text.into(), loose: text.into(), backtracks: false }
    }

    fn assertion(exact: String, backtracks: bool) -> Self {
        Self { exact, loose: "(?:)".into(), backtracks }
    }

    fn set(set: ByteSet) -> Self {
        let bytes: Vec<_> = set.iter().collect();
        let mut text = String::new();
        for run in bytes.chunk_by(|a, b| a + 1 == *b) {
            let _ = match *run {
                [byte] if byte.is_ascii_alphanumeric() => write!(text, "{}", char::from(byte)),
                [first, .., last] => write!(text, r"\x{first:02x}-\x{last:02x}"),
                _ => write!(text, r"\x{:02x}", run[0]),
            };
        }
        match bytes[..] {
            [] => Self::both(r"[^\x00-\xff]"),
            [byte] if byte.is_ascii() => Self::both(&text),
            _ => Self::both(&format!("[{text}]")),
        }
    }

    fn push(&mut self, other: Self) {
        self.exact += &other.exact;
        self.loose += &other.loose;
        self.backtracks |= other.backtracks;
    }

    fn grouped(self, opening: &str) -> Self {
        let backtracks = self.backtracks || opening == "(?>";
        Self { exact: format!("{opening}{})", self.exact), loose: format!("(?:{})", self.loose), backtracks }
    }
}

pub fn translate(text: &[u8], flags: Flags) -> Parsed<'_, Translation> {
    let mut translator = Translator { rest: text, groups: Vec::new() };
    let translation = translator.branches(flags, 0)?;
    match translator.rest {
        [] => Ok(translation),
        rest => Err(malformed(&rest[..1], "this `)` closes nothing", REMEDY)),
    }
}

/// A capturing group: its name, and its loose form once it is closed.
struct Group<'a>(&'a [u8], Option<String>);

struct Translator<'a> {
    rest: &'a [u8],
    groups: Vec<Group<'a>>,
}

impl<'a> Translator<'a> {
    fn take(&mut self, prefix: &[u8]) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn until(&mut self, end: u8) -> Parsed<'a, &'a [u8]> {
        let (inside, rest) = split_once(self.rest, end)
            .ok_or_else(|| malformed(self.rest, format!("a `{}` is missing", char::from(end)), REMEDY))?;
        self.rest = rest;
        Ok(inside)
    }

    /// Reads up to the end, or to the `)` of the group around.
    fn branches(&mut self, mut flags: Flags, depth: usize) -> Parsed<'a, Translation> {
        let mut all = Translation::default();
        loop {
            self.skip_comments(flags)?;
            if matches!(self.rest, [] | [b')', ..]) {
                return Ok(all);
            } else if self.take(b"|") {
                all.push(Translation::both("|"));
            } else if let Some(atom) = self.atom(&mut flags, depth, &mut all)? {
                self.skip_comments(flags)?;
                all.push(self.repeated(atom, flags)?);
            }
        }
    }

    fn skip_comments(&mut self, flags: Flags) -> Parsed<'a, ()> {
        loop {
            match self.rest {
                [b'(', b'?', b'#', ..] => drop(self.until(b')')?),
                [b'\\', b'E', rest @ ..] => self.rest = rest,
                [b'#', ..] if flags.extended => self.rest = &self.rest[self.rest.len()..],
                [b' ' | b'\t', rest @ ..] if flags.extended => self.rest = rest,
                _ => return Ok(()),
            }
        }
    }

    /// One thing that can be repeated; none for a change of flags. Of quoted text, all but the
    /// last byte goes straight to `before`.
    fn atom(
        &mut self,
        flags: &mut Flags,
        depth: usize,
        before: &mut Translation,
    ) -> Parsed<'a, Option<Translation>> {
        let (start, nocase) = (self.rest, flags.nocase);
        let folded = |set: ByteSet| Translation::set(if nocase { set.ignoring_case() } else { set });
        self.rest = &start[1..];
        Ok(Some(match start[0] {
            b'(' => return self.group(flags, depth, &start[..1]),
            b'[' => Translation::set(
                bracket(&mut self.rest, nocase)
                    .ok_or_else(|| malformed(&start[..1], "this class is not valid", REMEDY))?,
            ),
            b'.' if flags.dot_all => Translation::set(ByteSet::ANY),
            b'.' => Translation::set(ByteSet::single(b'\n').complement()),
            b'^' => Translation::assertion(if flags.multiline { "(?m:^)" } else { r"\A" }.into(), false),
            b'$' if flags.multiline => Translation::assertion("(?m:$)".into(), false),
            b'$' if flags.dollar_at_end => Translation::assertion(r"\z".into(), false),
            b'$' => Translation::assertion(r"(?=\n?\z)".into(), true),
            b'*' | b'+' | b'?' => return Err(malformed(&start[..1], "there is nothing to repeat", REMEDY)),
            b'\\' if self.take(b"Q") => {
                let length = memchr::memmem::find(self.rest, br"\E").unwrap_or(self.rest.len());
                let mut quoted = self
                    .rest
                    .split_off(..length)
                    .unwrap_or_default()
                    .iter()
                    .map(|&b| folded(ByteSet::single(b)));
                let last = quoted.next_back();
                quoted.for_each(|byte| before.push(byte));
                return Ok(last);
            }
            b'\\' => match self.special_escape(nocase)? {
                Some(special) => special,
                None => folded(escape(&mut self.rest).ok_or_else(|| {
                    malformed(&start[..start.len().min(2)], "this escape is unknown", REMEDY)
                })?),
            },
            byte => folded(ByteSet::single(byte)),
        }))
    }

    /// An escape that is not a set of bytes.
    fn special_escape(&mut self, nocase: bool) -> Parsed<'a, Option<Translation>> {
        let digits = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let number = decimal(&self.rest[..digits]).filter(|_| self.rest[0] != b'0');
        if number.is_some_and(|number| number < 10 || number <= self.groups.len() as u64) {
            let name = self.rest.split_off(..digits).unwrap_or_default();
            return self.back_reference(name, nocase).map(Some);
        }
        let start = self.rest;
        self.rest = start.get(1..).unwrap_or_default();
        Ok(Some(match *start {
            [letter @ (b'b' | b'B' | b'A' | b'z'), ..] => {
                Translation::assertion(format!(r"\{}", char::from(letter)), false)
            }
            [b'Z', ..] => Translation::assertion(r"(?=\n?\z)".into(), true),
            [b'K', ..] => Translation::assertion(r"\K".into(), true),
            [b'R', ..] => Translation::both(r"\r\n|[\n-\r\x85]").grouped("(?>"),
            [b'k' | b'g', b'{', ..] | [b'k', b'<' | b'\'', ..] => {
                self.rest = &start[2..];
                let name = self.until(if start[1] == b'\'' { b'\'' } else { start[1] + 2 })?;
                self.back_reference(name, nocase)?
            }
            [b'g', b'1'..=b'9', ..] => return self.special_escape(nocase),
            [b'g' | b'G' | b'p' | b'P' | b'X', ..] => return Err(RARE),
            _ => {
                self.rest = start;
                return Ok(None);
            }
        }))
    }

    fn group_number(&self, name: &'a [u8]) -> Parsed<'a, usize> {
        let number = match name {
            [b'-', back @ ..] => {
                decimal(back).and_then(|back| (self.groups.len() + 1).checked_sub(back as usize))
            }
            [b'0'..=b'9', ..] => decimal(name).map(|number| number as usize),
            _ => self.groups.iter().position(|group| group.0 == name).map(|index| index + 1),
        };
        number.filter(|number| (1..=self.groups.len()).contains(number)).ok_or(RARE)
    }

    fn back_reference(&self, name: &'a [u8], nocase: bool) -> Parsed<'a, Translation> {
        let number = self.group_number(name)?;
        let flag = if nocase { "i" } else { "" };
        let copy = self.groups[number - 1].1.as_ref().filter(|loose| loose.len() <= MAX_COPIED);
        let loose = copy.map_or(ANY_BYTES.into(), |loose| format!("(?{flag}:{loose})"));
        Ok(Translation { exact: format!(r"(?{flag}:\k<{number}>)"), loose, backtracks: true })
    }

    /// Reads what follows a `(`.
    fn group(&mut self, flags: &mut Flags, depth: usize, at: &'a [u8]) -> Parsed<'a, Option<Translation>> {
        if depth >= MAX_NESTING || self.rest.starts_with(b"*") {
            return Err(RARE);
        }
        let body = |this: &mut Self, flags: Flags| {
            let inside = this.branches(flags, depth + 1)?;
            if this.take(b")") { Ok(inside) } else { Err(malformed(at, "this `(` is never closed", REMEDY)) }
        };
        if let Some(opening) =
            ["?=", "?!", "?<=", "?<!"].into_iter().find(|opening| self.take(opening.as_bytes()))
        {
            return Ok(Some(Translation::assertion(
                format!("({opening}{})", body(self, *flags)?.exact),
                true,
            )));
        }
        let name = if self.take(b"?P<") || self.take(b"?<") {
            self.until(b'>')?
        } else if self.take(b"?'") {
            self.until(b'\'')?
        } else if self.take(b"?P=") {
            let name = self.until(b')')?;
            return self.back_reference(name, flags.nocase).map(Some);
        } else if self.take(b"?>") {
            return Ok(Some(body(self, *flags)?.grouped("(?>")));
        } else if self.take(b"?(") {
            let condition = self.condition(flags, depth, at)?;
            let Translation { exact, loose, .. } = body(self, *flags)?;
            return Ok(Some(Translation {
                exact: format!("(?{condition}{exact})"),
                loose: format!("(?:{loose}|)"),
                backtracks: true,
            }));
        } else if self.take(b"?") {
            let changed = self.changed_flags(*flags);
            if self.take(b":") {
                return Ok(Some(body(self, changed)?.grouped("(?:")));
            }
            *flags = changed;
            return if self.take(b")") { Ok(None) } else { Err(RARE) };
        } else {
            b""
        };
        let index = self.groups.len();
        self.groups.push(Group(name, None));
        let inside = body(self, *flags)?;
        self.groups[index].1 = Some(inside.loose.clone());
        Ok(Some(inside.grouped("(")))
    }

    /// The test of a conditional group, with its brackets.
    fn condition(&mut self, flags: &mut Flags, depth: usize, at: &'a [u8]) -> Parsed<'a, String> {
        if self.rest.starts_with(b"?") {
            return self.group(flags, depth + 1, at)?.map(|look| format!("({})", look.exact)).ok_or(RARE);
        }
        let name = match self.until(b')')? {
            [b'<' | b'\'', name @ .., _] => name,
            name => name,
        };
        Ok(format!("({})", self.group_number(name)?))
    }

    fn changed_flags(&mut self, mut flags: Flags) -> Flags {
        let mut value = true;
        while let [letter, rest @ ..] = self.rest {
            match letter {
                b'i' => flags.nocase = value,
                b's' => flags.dot_all = value,
                b'm' => flags.multiline = value,
                b'x' => flags.extended = value,
                b'U' => flags.ungreedy = value,
                b'-' => value = false,
                _ => break,
            }
            self.rest = rest;
        }
        flags
    }

    /// Applies the quantifier that comes next, if one does.
    fn repeated(&mut self, mut atom: Translation, flags: Flags) -> Parsed<'a, Translation> {
        let start = self.rest;
        let Some((min, max)) = self.bounds() else { return Ok(atom) };
        if min > max.unwrap_or(MAX_REPEAT) || max > Some(MAX_REPEAT) {
            return Err(malformed(
                &start[..start.len() - self.rest.len()],
                "this repeat is out of range",
                REMEDY,
            ));
        }
        let lazy = self.take(b"?");
        let possessive = !lazy && self.take(b"+");
        if atom.loose == "(?:)" && !atom.exact.starts_with("(?:") && !atom.exact.starts_with("()") {
            // An assertion holds as often as it holds once.
            return Ok(if min == 0 { Translation::default() } else { atom });
        }
        let max = max.map_or(String::new(), |max| max.to_string());
        let lazy = if lazy != flags.ungreedy && !possessive { "?" } else { "" };
        atom.push(Translation::both(&format!("{{{min},{max}}}{lazy}")));
        Ok(if possessive { atom.grouped("(?>") } else { atom })
    }

    /// A `{` that starts no repeat is an ordinary byte.
    fn bounds(&mut self) -> Option<(u64, Option<u64>)> {
        let (bounds, rest) = match self.rest {
            [b'*', rest @ ..] => ((0, None), rest),
            [b'+', rest @ ..] => ((1, None), rest),
            [b'?', rest @ ..] => ((0, Some(1)), rest),
            [b'{', rest @ ..] => {
                let (inside, rest) = split_once(rest, b'}')?;
                let (min, max) = split_once(inside, b',').unwrap_or((inside, inside));
                ((decimal(min)?, if max.is_empty() { None } else { Some(decimal(max)?) }), rest)
            }
            _ => return None,
        };
        self.rest = rest;
        Some(bounds)
    }
}
