//! Reading every source file into one image.

use std::collections::{HashMap, HashSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::coverage::Shortfall;
use super::discover::{SourceFile, file_problem, unreadable};
use super::format::{self, Format};
use super::tally::{Depth, Tally};
use super::{LoadOptions, builtin};
use crate::engine::{Builder, Database, Image, Rejected};
use crate::signature::toml::{self, Document, Source, Written};
use crate::signature::{Entry, Level, Place, Problem, Sink, clamav, decode, escape_path, hash_list, yara};

/// TOML files and lists are read whole, and `-s /dev/zero` has to end.
const MAX_TEXT_MIB: u64 = 1024;
/// ClamAV's allow-lists, which installers create empty.
const MAY_BE_BLANK: &[&str] = &["ign", "ign2", "fp", "sfp"];
/// ClamAV's containers, which are blank only when a download has failed.
const NEVER_BLANK: &[&str] = &["cvd", "cld", "cud"];

/// The signatures of one TOML file that have samples.
pub struct Examples {
    /// The file's text.
    pub source: Source,
    /// The signatures.
    pub signatures: Vec<Written>,
}

pub(super) struct Compiler<'a> {
    options: &'a LoadOptions,
    pub tally: Tally,
    pub included: Vec<PathBuf>,
    pub examples: Vec<Examples>,
    /// For each file, why it was not loaded whole.
    pub shortfalls: Vec<Option<Shortfall>>,
    pub yara: yara::Reader,
    /// Where each TOML name was first seen. Other formats repeat names freely, by the million.
    names: HashMap<String, String>,
}

impl<'a> Compiler<'a> {
    pub fn new(options: &'a LoadOptions, depth: Depth) -> Self {
        Self {
            options,
            tally: Tally::new(depth),
            included: Vec::new(),
            examples: Vec::new(),
            shortfalls: Vec::new(),
            yara: yara::Reader::new(yara::Options {
                defines: options.defines.clone(),
                portability: depth >= Depth::Check,
            }),
            names: HashMap::new(),
        }
    }

    /// Reads `files`, and the built-in set if `options` asks for it.
    pub fn read(options: &'a LoadOptions, files: &[SourceFile], depth: Depth) -> Self {
        let mut compiler = Self::new(options, depth);
        compiler.tally.builder = Builder::spilling_to(options.cache_dir.clone());
        if builtin::is_among(&options.sources) {
            builtin::files().for_each(|(name, bytes)| compiler.read_toml(toml::parse(&name, &bytes)));
        }
        compiler.shortfalls = vec![None; files.len()];
        for index in reading_order(files) {
            match compiler.read_file(&files[index]) {
                Ok(shortfall) => compiler.shortfalls[index] = shortfall,
                Err(error) => compiler.tally.problem(unreadable(&files[index].path, &error)),
            }
        }
        compiler.included.sort();
        compiler.included.dedup();
        compiler
    }

    /// The image of what could be read, even if there were errors. Having nothing is an error.
    pub fn take_image(&mut self) -> Option<Image> {
        if self.tally.counts.total_loaded() == 0 {
            if self.tally.counts.errors == 0 {
                let first_fault = self.shortfalls.iter().flatten().next();
                let remedy = match (first_fault, self.tally.counts.unsupported_summary()) {
                    (Some(shortfall), _) => format!("see to {}", shortfall.problem.one_line()),
                    (None, Some(summary)) => format!("add other sources; here there are {summary}"),
                    (None, None) => {
                        "add a source that has signatures, not only exceptions or settings".to_owned()
                    }
                };
                self.tally.problem(general_error("no signatures were loaded").with_remedy(remedy));
            }
            return None;
        }
        let image = std::mem::take(&mut self.tally.builder).into_image();
        image.map_err(|Rejected(cause)| self.tally.problem(general_error(cause))).ok()
    }

    /// That image, opened in memory.
    pub fn take_database(&mut self) -> Option<Database> {
        let opened = self.take_image()?.into_bytes().and_then(Database::from_image);
        opened.map_err(|Rejected(cause)| self.tally.problem(general_error(cause))).ok()
    }

    fn read_file(&mut self, file: &SourceFile) -> io::Result<Option<Shortfall>> {
        let path = &file.path;
        let reads_itself = matches!(file.format, Some(Format::ClamAv | Format::Yara));
        let bytes = match (reads_itself, file.stamp) {
            (true, Some(_)) => format::read_head(path)?,
            (true, None) => return Err(io::Error::other("it is not a regular file")),
            (false, _) => read_whole(path)?,
        };
        let ending = format::ending(path);
        let is_blank = format::is_blank(&bytes);
        let is_tolerated = match file.format {
            _ if file.named => false,
            _ if is_blank => !NEVER_BLANK.contains(&ending.as_str()),
            Some(Format::Yara) => cfg!(feature = "yara"),
            // A file that is taken for a list by its content may be something else.
            Some(Format::HashList) => Format::by_name(path).is_none(),
            _ => false,
        };
        let loaded_before = self.tally.counts.total_loaded();
        self.tally.held_errors = is_tolerated.then(Vec::new);
        if !is_blank {
            self.read_content(file, &bytes);
        } else if !MAY_BE_BLANK.contains(&ending.as_str()) {
            let problem = file_problem(Level::Error, path, "this signature file is empty");
            self.tally.problem(problem.with_remedy("restore its content, or remove it"));
        }
        let errors = self.tally.held_errors.take().unwrap_or_default();
        Ok(self.tolerate(errors, self.tally.counts.total_loaded() - loaded_before))
    }

    fn read_content(&mut self, file: &SourceFile, bytes: &[u8]) {
        let format = match (file.format, format::foreign(bytes)) {
            (Some(Format::HashList), Some(what)) if !file.named && Format::by_name(&file.path).is_none() => {
                Err((format!("this looks like {what}, and was not loaded"), "move it elsewhere".to_owned()))
            }
            (Some(format), _) => Ok(format),
            (None, _) => format_of_named(file, bytes),
        };
        match format {
            Ok(format) => self.read_as(format, file, bytes),
            Err((cause, remedy)) => {
                self.tally.problem(file_problem(Level::Error, &file.path, cause).with_remedy(remedy))
            }
        }
    }

    /// Reports the errors of a file in a directory: to a load as one warning, and to a check as they are.
    fn tolerate(&mut self, errors: Vec<Problem>, loaded: u64) -> Option<Shortfall> {
        let first = errors.first()?.clone();
        if self.tally.depth >= Depth::Check {
            errors.into_iter().for_each(|error| self.tally.problem(error));
            return Some(Shortfall { problem: first, loaded });
        }
        let more = match errors.len() {
            1 => String::new(),
            count => format!("the first of {count} errors; "),
        };
        let outcome =
            if loaded == 0 { "the file is left out" } else { "what is sound in the file is loaded" };
        let cause = format!("{} ({more}{outcome})", first.cause);
        self.tally.problem(Problem { level: Level::Warning, cause, ..first.clone() });
        Some(Shortfall { problem: first, loaded })
    }

    fn read_as(&mut self, format: Format, file: &SourceFile, bytes: &[u8]) {
        let (path, events) = (&file.path, self.tally.events);
        let read_before = format == Format::Yara && self.yara.has_read(path);
        if read_before && !file.named {
            return;
        }
        self.tally.format = format;
        match format {
            Format::Toml => self.read_toml(toml::parse(&escape_path(path), bytes)),
            Format::HashList => hash_list::read(&escape_path(path), bytes, &mut self.tally),
            Format::ClamAv => {
                clamav::read(path, &clamav::Options { detect_pua: self.options.detect_pua }, &mut self.tally);
            }
            Format::Yara => {
                let included = self.yara.read(path, &mut self.tally);
                self.included
                    .extend(included.into_iter().map(|path| std::path::absolute(&path).unwrap_or(path)));
            }
        }
        // ClamAV has files of settings, and a YARA file in a directory may only serve others.
        let level = match format {
            Format::Toml | Format::HashList if !file.named => Level::Warning,
            Format::Yara if read_before => return,
            Format::Toml | Format::HashList | Format::Yara if file.named => Level::Error,
            _ => return,
        };
        if self.tally.events == events {
            let problem = file_problem(level, path, "this file has no signatures");
            self.tally.problem(problem.with_remedy("add one, or leave the file out"));
        }
    }

    pub fn read_toml(&mut self, document: Document) {
        let Document { source, signatures, names, allows, mut problems } = document;
        for (name, span) in names {
            let Place { file, line } = source.place(&span);
            if let Some(first) = self.names.get(&name) {
                let problem = source.problem(Level::Error, &span, format!("the name `{name}` is used twice"));
                problems.push(problem.with_remedy(format!("rename this one, or the first, at {first}")));
            } else {
                self.names.insert(name, format!("{file}:{line}"));
            }
        }
        let with_samples =
            signatures.into_iter().filter_map(|written| self.add(&source, written, &mut problems));
        let signatures = with_samples.collect();
        for (allow, span) in allows {
            self.tally.entry(source.place(&span), Entry::Allow(allow));
        }
        problems.sort_by_key(|problem| problem.line);
        problems.into_iter().for_each(|problem| self.tally.problem(problem));
        if self.tally.depth >= Depth::Check {
            self.examples.push(Examples { source, signatures });
        }
    }

    /// Adds a TOML signature, and gives it back if its samples are to be run.
    fn add(&mut self, source: &Source, written: Written, problems: &mut Vec<Problem>) -> Option<Written> {
        if let Err(Rejected(cause)) = self.tally.add(source.place(&written.name).file, written.entry.clone())
        {
            let remedy = "simplify the pattern, or split it into several and join them in the `condition`";
            problems.push(source.problem(Level::Error, &written.name, cause).with_remedy(remedy));
            return None;
        }
        for (pattern, sentence) in self.tally.advice(&written.entry) {
            problems.push(source.problem(
                Level::Warning,
                written.patterns.get(pattern).unwrap_or(&written.name),
                sentence,
            ));
        }
        (self.tally.depth >= Depth::Check && !written.samples.is_empty()).then_some(written)
    }
}

/// The indices of the files, with the YARA files that others include last. By then they have been read,
/// unless they only include each other.
fn reading_order(files: &[SourceFile]) -> Vec<usize> {
    let is_yara = |file: &SourceFile| file.format == Some(Format::Yara) && file.stamp.is_some();
    let included: HashSet<_> =
        files.iter().filter(|file| is_yara(file)).flat_map(|file| yara::includes(&file.path)).collect();
    let mut order: Vec<_> = (0..files.len()).collect();
    if !included.is_empty() {
        order.sort_by_cached_key(|&index| included.contains(&yara::real_path(&files[index].path)));
    }
    order
}

/// An error that belongs to no one file.
pub(super) fn general_error(cause: impl Into<String>) -> Problem {
    Problem::new(Level::Error, Place { file: "", line: 0 }, cause)
}

fn read_whole(path: &Path) -> io::Result<Vec<u8>> {
    let (file, limit) = (std::fs::File::open(path)?, MAX_TEXT_MIB << 20);
    let mut bytes = Vec::new();
    if file.metadata()?.len() > limit || file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!("it is larger than {MAX_TEXT_MIB} MiB; split it")));
    }
    Ok(bytes)
}

/// The format of a file that the user named and whose name says nothing; or cause and remedy.
fn format_of_named(file: &SourceFile, bytes: &[u8]) -> Result<Format, (String, String)> {
    let has_hash = |text: &str| !text.contains('\0') && hash_list::mentions_hash(text);
    match Format::by_content(bytes) {
        Some(Format::Yara) if file.stamp.is_some() => Ok(Format::Yara),
        Some(format @ (Format::ClamAv | Format::Yara)) => {
            let (what, ending) = format.described();
            Err((
                format!("{what} cannot be read under this name"),
                format!("save it in a file whose ending is {ending}"),
            ))
        }
        Some(format) => Ok(format),
        None if has_hash(&decode::lines(bytes)) => Ok(Format::HashList),
        None => Err((
            "this file has no signatures in any known format".to_owned(),
            "name TOML (`.toml`), YARA (`.yar`) or ClamAV signatures, or a text file of hashes".to_owned(),
        )),
    }
}
