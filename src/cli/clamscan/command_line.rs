//! Reads arguments as clamscan's getopt does.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::flags::{self, Flag, Support, Takes};
use crate::cli::clamav_values::{parse_size, parse_switch};
use crate::signature::escape;

/// The flags that were given, with their values checked, and the paths.
#[derive(Debug, Default)]
pub struct CommandLine {
    given: Vec<(Flag, Value)>,
    pub paths: Vec<PathBuf>,
}

#[derive(Debug, PartialEq)]
enum Value {
    Switch(bool),
    Number(u64),
    Text(OsString),
}

type Rest<'a> = dyn Iterator<Item = OsString> + 'a;

impl CommandLine {
    pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, String> {
        let (mut line, mut rest) = (Self::default(), arguments.into_iter());
        while let Some(argument) = rest.next() {
            match argument.as_bytes() {
                b"--" => line.paths.extend(rest.by_ref().map(PathBuf::from)),
                [b'-', b'-', long @ ..] => line.take_long(long, &mut rest)?,
                [b'-', letters @ ..] if !letters.is_empty() => line.take_short(letters, &mut rest)?,
                _ => line.paths.push(argument.into()),
            }
        }
        Ok(line)
    }

    fn take_long(&mut self, long: &[u8], rest: &mut Rest<'_>) -> Result<(), String> {
        let mut parts = long.splitn(2, |&byte| byte == b'=');
        let name = escape(parts.next().unwrap_or_default());
        let flag = flags::find(&name).ok_or_else(|| format!("unrecognized option `--{name}'"))?;
        self.take(flag, parts.next(), rest)
    }

    fn take_short(&mut self, mut letters: &[u8], rest: &mut Rest<'_>) -> Result<(), String> {
        while let Some(letter) = letters.split_off_first() {
            let name = flags::SHORT.iter().find(|(own, _)| own == letter).map(|(_, name)| *name);
            let flag = name.and_then(flags::find);
            let flag = flag.ok_or_else(|| format!("illegal option -- {}", escape([*letter])))?;
            if flag.takes != Takes::Switch {
                return self.take(flag, Some(letters).filter(|joined| !joined.is_empty()), rest);
            }
            self.take(flag, None, rest)?;
        }
        Ok(())
    }

    fn take(&mut self, flag: Flag, joined: Option<&[u8]>, rest: &mut Rest<'_>) -> Result<(), String> {
        let written = match (joined, flag.takes) {
            (Some(joined), _) => OsStr::from_bytes(joined).to_owned(),
            (None, Takes::Switch | Takes::Level) => "1".into(),
            (None, _) => {
                rest.next().ok_or_else(|| format!("option `--{}' requires an argument", flag.name))?
            }
        };
        let text = written.to_string_lossy();
        let value = match flag.takes {
            Takes::Switch => parse_switch(&text).map(Value::Switch),
            Takes::Level => text.parse().ok().filter(|level| *level <= 2).map(Value::Number),
            Takes::Number => text.parse().ok().map(Value::Number),
            Takes::Size => parse_size(&text).map(Value::Number),
            Takes::Text => Some(Value::Text(written.clone())),
        };
        let wrong = || format!("Incorrect argument format for option --{}", flag.name);
        self.given.push((flag, value.ok_or_else(wrong)?));
        Ok(())
    }

    fn values(&self, name: &'static str) -> impl Iterator<Item = &Value> {
        debug_assert!(flags::all().any(|flag| flag.name == name), "{name}");
        self.given.iter().filter(move |(flag, _)| flag.name == name).map(|(_, value)| value)
    }

    pub fn is_on(&self, name: &'static str) -> bool {
        self.values(name).last() == Some(&Value::Switch(true))
    }

    pub fn is_off(&self, name: &'static str) -> bool {
        self.values(name).last() == Some(&Value::Switch(false))
    }

    pub fn number(&self, name: &'static str) -> Option<u64> {
        match self.values(name).last()? {
            Value::Number(number) => Some(*number),
            _ => None,
        }
    }

    pub fn texts(&self, name: &'static str) -> impl Iterator<Item = &OsStr> {
        self.values(name).filter_map(|value| match value {
            Value::Text(text) => Some(text.as_os_str()),
            _ => None,
        })
    }

    pub fn path(&self, name: &'static str) -> Option<PathBuf> {
        self.texts(name).last().map(PathBuf::from)
    }

    /// A line for each flag that would change verdicts and cannot be honoured.
    pub fn refusals(&self) -> Vec<String> {
        let refusal = |Flag { name, support, .. }: Flag| match support {
            Support::AlwaysOn if self.is_off(name) => {
                Some(format!("--{name}=no is not supported: sigsieve always does this, and would find more"))
            }
            Support::AlwaysOff if self.is_on(name) => {
                Some(format!("--{name} is not supported: sigsieve has no such check, and would find less"))
            }
            _ if name.ends_with("clude-pua") && self.is_on("detect-pua") && self.path(name).is_some() => {
                Some(format!("--{name} is not supported: list the names to leave out in an .ign2 file"))
            }
            _ => None,
        };
        flags::all().filter_map(refusal).collect()
    }

    /// A line for each flag that cannot matter.
    pub fn notes(&self) -> Vec<String> {
        let note = |Flag { name, support, .. }: Flag| match support {
            Support::Moot(why) if self.values(name).next().is_some() && !self.is_off(name) => {
                Some(format!("--{name} has no effect: {why}"))
            }
            _ => None,
        };
        flags::all().filter_map(note).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<CommandLine, String> {
        CommandLine::parse(line.split(' ').map(OsString::from))
    }

    #[test]
    fn flags_are_bundled_shortened_and_mixed_with_paths() {
        let line =
            parse("a -rid one --database two -dthree --max-files 7 --inf=no --max-filesize=2k - -- -z");
        let line = line.unwrap();
        assert!(line.is_on("recursive") && line.is_off("infected") && !line.is_on("allmatch"));
        assert_eq!(line.texts("database").collect::<Vec<_>>(), ["one", "two", "three"]);
        assert_eq!((line.number("max-files"), line.number("max-filesize")), (Some(7), Some(2048)));
        assert_eq!(line.paths, ["a", "-", "-z"].map(PathBuf::from));
    }

    #[test]
    fn a_wrong_flag_is_named() {
        let cases = [
            ("--bogus", "--bogus"),
            ("--max", "--max"),
            ("-x", "-- x"),
            ("-d", "--database"),
            ("--recursive=maybe", "--recursive"),
            ("--max-filesize=1x", "--max-filesize"),
            ("--follow-dir-symlinks=3", "--follow-dir-symlinks"),
        ];
        for (line, named) in cases {
            assert!(parse(line).unwrap_err().contains(named), "{line}");
        }
    }

    #[test]
    fn only_what_would_change_a_verdict_is_refused() {
        for line in ["--scan-pdf=no", "--alert-macros", "--detect-pua --exclude-pua=Tool"] {
            assert_eq!(parse(line).unwrap().refusals().len(), 1, "{line}");
        }
        let harmless =
            parse("--scan-pdf --alert-macros=no --bytecode=no --debug --exclude-pua=Tool").unwrap();
        assert_eq!((harmless.refusals().len(), harmless.notes().len()), (0, 2));
    }
}
