//! Chooses files as clamscan does, in its order. Its rules for links, depth and patterns are not `scan`'s.

use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::command_line::CommandLine;
use super::output::Output;
use crate::cli::inputs::{STDIN, listed_paths};
use crate::config::PathRegex;
use crate::os::files::Identity;
use crate::signature::escape_path;

/// What was met at a path.
pub enum Met {
    /// A regular file, which has this real path.
    File(PathBuf),
    StandardInput,
    Directory,
    /// Something left out, with clamscan's words for why.
    Skipped(&'static str),
    UnlistedDirectory,
    Missing(io::Error),
    /// A FIFO, socket or device that was named.
    Special,
}

/// The paths on the command line, or else those of `--file-list`, or else the current directory.
pub fn named_paths(line: &CommandLine, output: &mut Output) -> anyhow::Result<Vec<PathBuf>> {
    let Some(list) = line.path("file-list") else {
        return Ok(if line.paths.is_empty() { vec![std::env::current_dir()?] } else { line.paths.clone() });
    };
    if !line.paths.is_empty() {
        output.warning(b"Only scanning files from --file-list (files passed at cmdline are ignored)");
    }
    listed_paths(&list).with_context(|| format!("--file-list: Can't open file {}", escape_path(&list)))
}

/// `--include` and `--exclude`, or their twins for directories.
struct Patterns {
    include: Option<Vec<PathRegex>>,
    exclude: Vec<PathRegex>,
}

impl Patterns {
    fn new(line: &CommandLine, include: &'static str, exclude: &'static str, output: &mut Output) -> Self {
        // clamscan goes on without a word, and scripts that pass it a glob rely on that.
        let mut compile = |flag: &'static str| {
            let compiled = line.texts(flag).map(|pattern| PathRegex::new(pattern.as_bytes()));
            let mut warn = |cause| output.caveat(format!("--{flag} matches nothing: {cause}").as_bytes());
            compiled.filter_map(|regex| regex.map_err(&mut warn).ok()).collect()
        };
        Self { include: line.path(include).map(|_| compile(include)), exclude: compile(exclude) }
    }

    fn admit(&self, path: &Path) -> bool {
        let any = |patterns: &Vec<PathRegex>| patterns.iter().any(|pattern| pattern.matches(path));
        !any(&self.exclude) && self.include.as_ref().is_none_or(any)
    }
}

pub struct Selection {
    files: Patterns,
    directories: Patterns,
    is_recursive: bool,
    max_depth: u64,
    same_filesystem: bool,
    /// 0 for never, 1 for links that are named, and 2 for all.
    follow_directories: u64,
    follow_files: u64,
}

impl Selection {
    pub fn new(line: &CommandLine, output: &mut Output) -> Self {
        Self {
            files: Patterns::new(line, "include", "exclude", output),
            directories: Patterns::new(line, "include-dir", "exclude-dir", output),
            is_recursive: line.is_on("recursive"),
            // clamscan stops at 15 in silence, which only its loops over links need.
            max_depth: line.number("max-dir-recursion").unwrap_or(u64::MAX),
            same_filesystem: line.is_off("cross-fs"),
            follow_directories: line.number("follow-dir-symlinks").unwrap_or(1),
            follow_files: line.number("follow-file-symlinks").unwrap_or(1),
        }
    }

    pub fn walk(self, paths: Vec<PathBuf>) -> impl Iterator<Item = (PathBuf, Met)> + Send {
        Walk { selection: self, named: paths.into_iter(), open: Vec::new() }
    }
}

struct Walk {
    selection: Selection,
    named: std::vec::IntoIter<PathBuf>,
    /// The directories that the walk is in, outermost first.
    open: Vec<OpenDirectory>,
}

struct OpenDirectory {
    path: PathBuf,
    real: PathBuf,
    identity: Identity,
    device: u64,
    names: std::vec::IntoIter<OsString>,
}

impl Iterator for Walk {
    type Item = (PathBuf, Met);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (path, real) = match self.open.last_mut().map(|open| (open.names.next(), open)) {
                Some((Some(name), open)) => (open.path.join(&name), Some(open.real.join(&name))),
                Some((None, _)) => {
                    self.open.pop();
                    continue;
                }
                None => (without_final_slashes(&self.named.next()?), None),
            };
            if let Some(met) = self.meet(&path, real) {
                return Some((path, met));
            }
        }
    }
}

impl Walk {
    /// `real` is none for a path that was named.
    fn meet(&mut self, path: &Path, real: Option<PathBuf>) -> Option<Met> {
        let is_named = real.is_none();
        if is_named && path.as_os_str() == STDIN {
            return Some(Met::StandardInput);
        }
        let mut metadata = match path.symlink_metadata() {
            Ok(metadata) => metadata,
            Err(error) if !is_named && error.kind() == io::ErrorKind::NotFound => return None,
            Err(error) => return Some(Met::Missing(error)),
        };
        let is_link = metadata.is_symlink();
        if is_link {
            let needed = if is_named { 1 } else { 2 };
            let Selection { follow_directories, follow_files, .. } = self.selection;
            if follow_directories < needed && follow_files < needed {
                return Some(Met::Skipped("Symbolic link"));
            }
            metadata = path.metadata().ok()?;
            if needed > if metadata.is_dir() { follow_directories } else { follow_files } {
                return Some(Met::Skipped("Symbolic link"));
            }
        }
        if !metadata.is_dir() && !metadata.is_file() {
            return is_named.then_some(Met::Special);
        }
        let real = match real.filter(|_| !is_link).map_or_else(|| path.canonicalize(), Ok) {
            Ok(real) => real,
            Err(error) => return Some(Met::Missing(error)),
        };
        if metadata.is_dir() { self.enter(path, real, &metadata) } else { Some(self.file(real, &metadata)) }
    }

    fn file(&self, real: PathBuf, metadata: &Metadata) -> Met {
        match metadata.len() {
            _ if real.starts_with("/proc") => Met::Skipped("Excluded (/proc)"),
            _ if !self.selection.files.admit(&real) => Met::Skipped("Excluded"),
            0 => Met::Skipped("Empty file"),
            _ => Met::File(real),
        }
    }

    fn enter(&mut self, path: &Path, real: PathBuf, metadata: &Metadata) -> Option<Met> {
        let (selection, identity) = (&self.selection, Identity::from(metadata));
        if selection.same_filesystem && self.open.first().is_some_and(|top| top.device != metadata.dev()) {
            return Some(Met::Skipped("Excluded"));
        }
        if !self.open.is_empty() && !selection.is_recursive {
            return None;
        }
        if !selection.directories.admit(path) {
            return Some(Met::Skipped("Excluded"));
        }
        let is_loop = self.open.iter().any(|above| above.identity == identity);
        if is_loop || self.open.len() as u64 >= selection.max_depth {
            return None;
        }
        let names = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let Ok::<Vec<_>, _>(names) = names else { return Some(Met::UnlistedDirectory) };
        let (path, device) = (path.to_owned(), metadata.dev());
        self.open.push(OpenDirectory { path, real, identity, device, names: names.into_iter() });
        Some(Met::Directory)
    }
}

fn without_final_slashes(path: &Path) -> PathBuf {
    let mut bytes = path.as_os_str().as_bytes();
    while bytes.len() > 1 && bytes.ends_with(b"/") {
        bytes = &bytes[..bytes.len() - 1];
    }
    OsStr::from_bytes(bytes).into()
}
