//! The patterns that leave paths out of a walk.

use std::io;
use std::path::{Path, PathBuf};

use globset::{Glob, GlobSet, GlobSetBuilder};

/// Glob patterns for paths to leave out.
///
/// A pattern that starts with `/` is matched against the absolute path, and any other against
/// the end of the path, so `*.iso` and `node_modules` apply at every depth. `*` also matches `/`.
#[derive(Clone, Debug, Default)]
pub struct Excludes {
    globs: GlobSet,
    /// What relative paths are relative to, if any pattern is absolute.
    base: Option<PathBuf>,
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
        Ok(Self { globs: globs.build()?, base })
    }

    /// Whether a pattern matches `path` itself. Its parents are not tried.
    pub fn matches(&self, path: &Path) -> bool {
        match &self.base {
            _ if self.globs.is_empty() => false,
            Some(base) if path.is_relative() => {
                self.globs.is_match(base.join(path).components().collect::<PathBuf>())
            }
            _ => self.globs.is_match(path),
        }
    }
}
