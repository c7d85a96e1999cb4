//! Finding the signature files among the paths that a user names.

use std::collections::HashSet;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::format::{self, Format};
use crate::os::stamp::Stamp;
use crate::signature::{Level, Place, Problem, clamav, escape_path};

/// One file to read.
pub(super) struct SourceFile {
    pub path: PathBuf,
    /// `None` for a named file whose content has to tell.
    pub format: Option<Format>,
    /// Whether the user named it, rather than a directory above it.
    pub named: bool,
    /// Whether it is in a subdirectory of the directory that the user named.
    pub nested: bool,
    /// `None` for a pipe, which can be read only once.
    pub stamp: Option<Stamp>,
}

/// What the named paths hold.
#[derive(Default)]
pub(super) struct Found {
    pub files: Vec<SourceFile>,
    /// Files that are not signatures, such as licences.
    pub ignored: Vec<PathBuf>,
    /// Files that look like signatures or notes and are not loaded, each with its warning.
    pub strays: Vec<(PathBuf, Problem)>,
    pub problems: Vec<Problem>,
    /// The files and directories met so far: links and repeated arguments lead to them again.
    seen: HashSet<(u64, u64)>,
    /// How many signature files were met, repeats included.
    met: usize,
}

/// A problem with a file as a whole.
pub(super) fn file_problem(level: Level, path: &Path, cause: impl Into<String>) -> Problem {
    Problem::new(level, Place { file: &escape_path(path), line: 0 }, cause)
}

pub(super) fn unreadable(path: &Path, error: &io::Error) -> Problem {
    let problem = file_problem(Level::Error, path, format!("cannot read signatures: {error}"));
    match error.kind() {
        io::ErrorKind::NotFound if path.is_symlink() => {
            problem.with_remedy("mend or remove this broken link")
        }
        io::ErrorKind::NotFound => problem.with_remedy("name a signature file, or a directory of them"),
        io::ErrorKind::PermissionDenied => problem.with_remedy("let the user who runs sigsieve read it"),
        _ => problem,
    }
}

pub(super) fn discover(sources: &[PathBuf]) -> Found {
    let mut found = Found::default();
    for path in sources.iter().filter(|path| path.as_os_str() != super::BUILTIN) {
        match path.metadata() {
            Ok(metadata) if metadata.is_dir() => found.named_directory(path, &metadata),
            Ok(metadata) => found.add(path, &metadata, Format::by_name(path), true),
            Err(error) => found.problems.push(unreadable(path, &error)),
        }
    }
    let is_clamav = |file: &SourceFile| file.format == Some(Format::ClamAv) && file.stamp.is_some();
    let candidates = found.files.iter().filter(|file| is_clamav(file)).map(|file| file.path.clone());
    let newest: HashSet<_> = clamav::select(candidates.collect()).into_iter().collect();
    found.files.retain(|file| !is_clamav(file) || newest.contains(&file.path));
    found
}

impl Found {
    fn is_new(&mut self, metadata: &Metadata) -> bool {
        self.seen.insert((metadata.dev(), metadata.ino()))
    }

    fn add(&mut self, path: &Path, metadata: &Metadata, format: Option<Format>, named: bool) {
        self.met += 1;
        if self.is_new(metadata) {
            let stamp = metadata.is_file().then(|| Stamp::of(metadata));
            self.files.push(SourceFile { path: path.to_owned(), format, named, nested: false, stamp });
        }
    }

    fn named_directory(&mut self, root: &Path, metadata: &Metadata) {
        if !self.is_new(metadata) {
            return;
        }
        let before = self.met;
        let mut pending = vec![root.to_owned()];
        while let Some(directory) = pending.pop() {
            match sorted_entries(&directory) {
                Ok(entries) => {
                    let first = self.files.len();
                    let below: Vec<_> = entries.into_iter().filter(|path| self.visit(path)).collect();
                    self.files[first..].iter_mut().for_each(|file| file.nested = directory != root);
                    pending.extend(below.into_iter().rev());
                }
                Err(error) => {
                    self.met += 1;
                    self.problems.push(unreadable(&directory, &error));
                }
            }
        }
        if self.met == before {
            let remedy = "put `.toml`, `.yar`, ClamAV or hash list files in it, or name another";
            let problem = file_problem(Level::Error, root, "this directory has no signature files");
            self.problems.push(problem.with_remedy(remedy));
        }
    }

    /// Takes one entry of a directory, and says whether it is a directory to go into.
    fn visit(&mut self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let hidden = name.starts_with('.');
        let format = Format::by_name(path).filter(|_| !hidden);
        match (path.metadata(), format) {
            (Ok(metadata), _) if metadata.is_dir() => {
                let wanted = !hidden && !is_scratch(&name);
                let is_new = wanted && self.is_new(&metadata);
                self.met += usize::from(wanted && !is_new);
                return is_new;
            }
            (Ok(metadata), Some(_)) if metadata.is_file() => self.add(path, &metadata, format, false),
            (Ok(metadata), None) if metadata.is_file() => self.visit_unknown(path, &metadata, hidden),
            (Ok(_), Some(_)) => {
                let problem = file_problem(Level::Error, path, "this is not a regular file");
                self.problems.push(problem.with_remedy("remove it from the directory"));
            }
            (Err(error), Some(_)) => self.problems.push(unreadable(path, &error)),
            // A broken link may have led to a directory of signatures.
            (Err(error), None) if !hidden && path.is_symlink() => {
                self.problems.push(Problem { level: Level::Warning, ..unreadable(path, &error) });
            }
            (_, None) => self.ignored.push(path.to_owned()),
        }
        false
    }

    /// A file whose name does not say that it holds signatures.
    fn visit_unknown(&mut self, path: &Path, metadata: &Metadata, hidden: bool) {
        let may_be_list = !hidden && format::may_be_list(path);
        let head = match format::read_head(path) {
            Ok(head) => head,
            Err(error) if may_be_list => return self.stray(path, unreadable(path, &error)),
            Err(_) => return self.ignored.push(path.to_owned()),
        };
        let is_prose = format::ending(path) == "md";
        let (what, remedy) = match (Format::by_content(&head), format::foreign(&head)) {
            (Some(Format::HashList), _) if may_be_list => {
                return self.add(path, metadata, Some(Format::HashList), false);
            }
            (Some(format), _) if !is_prose && hidden => (
                format.described().0,
                "hidden files are passed over; rename it, or name it with `-s`".to_owned(),
            ),
            (Some(format), _) if !is_prose => {
                let (what, ending) = format.described();
                (what, format!("to load it, make its ending {ending}; otherwise move it elsewhere"))
            }
            (None, Some(what)) if !is_prose && !hidden => (what, "move it elsewhere".to_owned()),
            (None, None) if !hidden && format::is_stray_text(path) => {
                ("text without signatures", "move it elsewhere".to_owned())
            }
            _ => return self.ignored.push(path.to_owned()),
        };
        let cause = format!("this looks like {what}, and was not loaded");
        self.stray(path, file_problem(Level::Warning, path, cause).with_remedy(remedy));
    }

    fn stray(&mut self, path: &Path, problem: Problem) {
        let warning = Problem { level: Level::Warning, ..problem };
        self.problems.push(warning.clone());
        self.strays.push((path.to_owned(), warning));
    }
}

fn sorted_entries(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = directory.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// Where freshclam keeps unfinished downloads, and where fsck keeps fragments.
fn is_scratch(name: &str) -> bool {
    name.starts_with("tmp.") || name.ends_with(".tmp") || name == "lost+found"
}
