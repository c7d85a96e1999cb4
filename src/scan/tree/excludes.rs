//! The patterns that leave paths out of a walk.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use globset::{Glob, GlobSet, GlobSetBuilder};
use regex_automata::meta::Regex;

use crate::signature::escape_message;

/// Glob patterns for paths to leave out.
///
/// A pattern that starts with `/` is matched against the absolute path, and any other against
/// the end of the path, so `*.iso` and `node_modules` apply at every depth. `*` also matches `/`.
#[derive(Clone, Debug, Default)]
pub struct Excludes {
    globs: GlobSet,
    /// What relative paths are relative to, if any pattern is absolute.
    base: Option<PathBuf>,
    regexes: Vec<Regex>,
}

impl Excludes {
    /// Compiles patterns.
    pub fn new(patterns: &[String]) -> io::Result<Self> {
        Self::compile(patterns).map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))
    }

    fn compile(patterns: &[String]) -> Result<Self, globset::Error> {
        let mut globs = GlobSetBuilder::new();
        for pattern in patterns {
            // Checked as it was written, so that an error quotes the user's own text.
            Glob::new(pattern)?;
            let anywhere = if pattern.starts_with('/') { "" } else { "**/" };
            let pattern = pattern.trim_start_matches("./").trim_end_matches('/');
            globs.add(Glob::new(&format!("{anywhere}{pattern}"))?);
        }
        let any_absolute = patterns.iter().any(|pattern| pattern.starts_with('/'));
        let base = if any_absolute { std::env::current_dir().ok() } else { None };
        Ok(Self { globs: globs.build()?, base, regexes: Vec::new() })
    }

    /// Also leaves out the paths in which one of these matches.
    pub(crate) fn with_regexes(self, regexes: Vec<Regex>) -> Self {
        Self { regexes, ..self }
    }

    /// A line for each of the `patterns` of this flag or key that was probably meant as a regular expression.
    pub(crate) fn warnings(setting: &str, patterns: &[String]) -> Vec<String> {
        let is_regex = |pattern: &&String| {
            pattern.starts_with('^')
                || pattern.ends_with('$')
                || ["\\.", ".+", "|", "\\d"].iter().any(|mark| pattern.contains(mark))
                || pattern.starts_with(".*") && pattern.trim_end_matches('/').len() > 2
        };
        let warning = |pattern: &String| {
            let pattern = escape_message(pattern);
            format!(
                "{setting}: `{pattern}` looks like a regular expression, but is read as a glob such as `*.zip`"
            )
        };
        patterns.iter().filter(is_regex).map(warning).collect()
    }

    /// Whether a pattern matches `path` itself. Its parents are not tried.
    pub fn matches(&self, path: &Path) -> bool {
        self.has_glob_for(path)
            || self.regexes.iter().any(|regex| regex.is_match(path.as_os_str().as_bytes()))
    }

    /// Whether a pattern matches `path`, or a glob one of the directories in it.
    pub(crate) fn covers(&self, path: &Path) -> bool {
        let mut parents = path.ancestors().skip(1).take_while(|parent| parent.file_name().is_some());
        self.matches(path) || parents.any(|parent| self.has_glob_for(parent))
    }

    fn has_glob_for(&self, path: &Path) -> bool {
        match &self.base {
            _ if self.globs.is_empty() => false,
            Some(base) if path.is_relative() => {
                self.globs.is_match(base.join(path).components().collect::<PathBuf>())
            }
            _ => self.globs.is_match(path),
        }
    }
}
