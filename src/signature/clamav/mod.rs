//! Readers for ClamAV's formats.
//!
//! A line becomes one entry or one problem, so a signature is never loaded with part of its
//! meaning dropped. Where ClamAV's manual is silent, the readers do what `clamscan` 1.4 does.

mod body;
mod compare;
mod container;
mod expression;
mod extended;
mod fault;
mod fields;
mod file_types;
mod hashes;
mod lines;
mod logical;
mod metadata;
mod pcre;
mod syntax;
mod target;

use std::fs::File;
use std::path::Path;

pub use container::{release, select};
use syntax::Syntax;

use super::{Level, Origin, Place, Problem, Sink, escape_path};

/// The functionality level that signatures are chosen for: that of ClamAV 1.4.
pub const FUNCTIONALITY_LEVEL: u64 = 216;

/// Choices that change what is loaded.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Whether to load the files of "potentially unwanted" signatures.
    pub detect_pua: bool,
}

/// Whether a file's name is that of a ClamAV database.
pub fn recognises(path: &Path) -> bool {
    container::is_named(path) || Syntax::of(path).is_some()
}

/// Reads a database that is in memory. The ending of `name` says what kind it is.
pub fn read_text(name: &str, mut text: &[u8], sink: &mut dyn Sink) {
    let result = match Syntax::of(Path::new(name)) {
        Some((syntax, _)) => lines::read(&mut text, syntax, name, Origin::ClamAv, sink),
        None => Err(std::io::Error::other("this is not a kind of ClamAV database, such as `ndb` or `ldb`")),
    };
    if let Err(error) = result {
        sink.problem(Problem::new(Level::Error, Place { file: name, line: 0 }, error.to_string()));
    }
}

/// Reads one database. A file with no known ending is taken to be a container.
pub fn read(path: &Path, options: &Options, sink: &mut dyn Sink) {
    let name = escape_path(path);
    let result = File::open(path).and_then(|mut file| match Syntax::of(path) {
        Some((syntax, pua)) if !pua || options.detect_pua => {
            lines::read(&mut file, syntax, &name, Origin::ClamAv, sink)
        }
        Some(_) => Ok(()),
        None => container::read(file, path, options, sink),
    });
    if let Err(error) = result {
        let problem = Problem::new(Level::Error, Place { file: &name, line: 0 }, error.to_string());
        sink.problem(problem.with_remedy("restore the file, or download it again"));
    }
}
