//! Gathers the rules and imports of a file and of the files it includes.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use super::fault::Fault;
use super::parse;
use super::syntax::{Item, Name, Rule};
use super::tokens::{Kind, Token, Tokens};
use crate::signature::expr::Module;
use crate::signature::{Level, Place, Problem, Sink, decode};

/// The most files that may include each other in a row.
const MAX_INCLUDE_DEPTH: usize = 16;
/// The most bytes of a line that are quoted on either side of a problem.
const EXCERPT_BYTES: usize = 200;
/// The modules that some build of libyara or YARA-X has. Rules that use them are left out.
const OTHER_MODULES: &str =
    "androguard crx cuckoo dex eml magic msi olecf pb_tests test_proto2 test_proto3 tests vba vt zip";

/// The rules that can refer to each other, in the order declared.
#[derive(Default)]
pub struct Namespace {
    pub rules: Vec<Declared>,
    /// The indices of the global rules.
    pub globals: Vec<usize>,
    pub imports: HashSet<String>,
    by_name: HashMap<String, usize>,
    files: Vec<File>,
    included: Vec<PathBuf>,
    /// The real paths of the files that are being read, outermost first.
    open: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
}

/// A rule, or what kept it from being parsed.
pub struct Declared {
    pub name: Name,
    pub syntax: Result<Box<Rule>, Fault>,
    file: usize,
}

struct File {
    name: String,
    source: Vec<u8>,
    line_starts: Vec<usize>,
}

impl File {
    fn place(&self, offset: usize) -> Place<'_> {
        Place { file: &self.name, line: self.line_starts.partition_point(|&start| start <= offset) }
    }

    fn problem(&self, fault: Fault) -> Problem {
        let within = |offset: usize| offset.min(self.source.len());
        let (start, end) = (within(fault.span.start), within(fault.span.end));
        let place = self.place(start);
        let first = self.line_starts[place.line - 1].max(start.saturating_sub(EXCERPT_BYTES));
        let rest = self.source[start..].iter().take(EXCERPT_BYTES).take_while(|byte| !b"\r\n".contains(byte));
        let last = start + rest.count();
        let end = end.clamp(start, last);
        let [before, marked, after] =
            [first..start, start..end, end..last].map(|range| String::from_utf8_lossy(&self.source[range]));
        let underline = before.len()..before.len() + marked.len();
        let problem = Problem::new(fault.level, place, fault.cause)
            .with_excerpt(format!("{before}{marked}{after}"), underline);
        Problem { remedy: fault.remedy, ..problem }
    }
}

impl Namespace {
    pub fn read(path: &Path, sink: &mut dyn Sink) -> Self {
        let mut namespace = Self::default();
        if let Err(error) = namespace.add_file(path, sink) {
            let place = Place { file: &path.to_string_lossy(), line: 0 };
            sink.problem(Problem::new(Level::Error, place, format!("cannot be read: {error}")));
        }
        namespace
    }

    /// Rules that are in no file, and so can include none.
    pub fn of_text(name: &str, text: &[u8], sink: &mut dyn Sink) -> Self {
        let mut namespace = Self::default();
        namespace.add_source(name.to_owned(), None, text, sink);
        namespace
    }

    pub fn real_paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.seen.iter()
    }

    pub fn with_every_module() -> Self {
        Self { imports: Module::ALL.iter().map(|&(_, name)| name.to_owned()).collect(), ..Self::default() }
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub fn place(&self, rule: &Declared) -> Place<'_> {
        self.files[rule.file].place(rule.name.span.start)
    }

    pub fn report(&self, rule: &Declared, fault: Fault, sink: &mut dyn Sink) {
        let cause = match fault.level {
            Level::Error if fault.inherited => return,
            Level::Unsupported(_) => format!("rule `{}` is left out: {}", rule.name.text, fault.cause),
            _ => format!("rule `{}`: {}", rule.name.text, fault.cause),
        };
        sink.problem(self.files[rule.file].problem(Fault { cause, ..fault }));
    }

    pub fn into_included(self) -> Vec<PathBuf> {
        self.included
    }

    fn add_file(&mut self, path: &Path, sink: &mut dyn Sink) -> io::Result<()> {
        let real = real_path(path);
        if self.open.contains(&real) {
            return Err(io::Error::other("it includes itself"));
        }
        if self.open.len() > MAX_INCLUDE_DEPTH {
            return Err(io::Error::other(format!("includes are nested more than {MAX_INCLUDE_DEPTH} deep")));
        }
        if self.seen.contains(&real) {
            return Ok(());
        }
        let text = std::fs::read(path)?;
        self.seen.insert(real.clone());
        self.open.push(real);
        self.add_source(path.to_string_lossy().into_owned(), Some(path), &text, sink);
        self.open.pop();
        Ok(())
    }

    fn add_source(&mut self, name: String, path: Option<&Path>, text: &[u8], sink: &mut dyn Sink) {
        let source = decode::bytes(text).into_owned();
        let line_starts =
            [0].into_iter().chain(memchr::memchr_iter(b'\n', &source).map(|at| at + 1)).collect();
        let file = self.files.len();
        self.files.push(File { name, source: source.clone(), line_starts });
        Tokens::new(&source).for_each_item(|tokens| self.add_item(path, file, tokens, sink));
    }

    fn add_item(&mut self, path: Option<&Path>, file: usize, tokens: &[Token<'_>], sink: &mut dyn Sink) {
        let modifiers = tokens.iter().take_while(|token| token.is_any(&["private", "global"])).count();
        let is_global = tokens[..modifiers].iter().any(|token| token.is("global"));
        let (name, syntax) = match (parse::item(tokens), &tokens[modifiers..]) {
            (Ok(Item::Rule(rule)), _) => (rule.name.clone(), Ok(rule)),
            // The rule stays known by its name, so that the rules that depend on it are left out too.
            (Err(fault), [keyword, name, ..]) if keyword.is("rule") && name.kind == Kind::Word => (
                Name { text: String::from_utf8_lossy(name.text).into_owned(), span: name.span() },
                Err(fault),
            ),
            (Ok(Item::Import(name)), _) => {
                let outcome = self.import(name);
                return self.report_in(file, outcome, sink);
            }
            (Ok(Item::Include(name)), _) => {
                let outcome = self.include(path, name, sink);
                return self.report_in(file, outcome, sink);
            }
            (Err(fault), _) => return self.report_in(file, Err(fault), sink),
        };
        self.add_rule(Declared { name, syntax, file }, is_global, sink);
    }

    fn report_in(&self, file: usize, outcome: Result<(), Fault>, sink: &mut dyn Sink) {
        if let Err(fault) = outcome {
            sink.problem(self.files[file].problem(Fault { level: Level::Error, ..fault }));
        }
    }

    fn add_rule(&mut self, rule: Declared, is_global: bool, sink: &mut dyn Sink) {
        let taken =
            |cause: String| Fault::error(cause, rule.name.span.clone()).with_remedy("rename one of the two");
        if self.imports.contains(&rule.name.text) {
            return self.report(&rule, taken("an imported module has this name".to_owned()), sink);
        }
        if let Some(first) = self.find(&rule.name.text) {
            let Place { file, line } = self.place(&self.rules[first]);
            self.report(&rule, taken(format!("the name is already used at {file}:{line}")), sink);
            // Two files of an index may each be sound, so both rules are kept.
            if self.rules[first].file == rule.file {
                return;
            }
        }
        if let Err(fault) = &rule.syntax {
            self.report(&rule, fault.clone(), sink);
        }
        if is_global {
            self.globals.push(self.rules.len());
        }
        self.by_name.insert(rule.name.text.clone(), self.rules.len());
        self.rules.push(rule);
    }

    fn import(&mut self, Name { text, span }: Name) -> Result<(), Fault> {
        let is_known = Module::named(&text).is_some() || OTHER_MODULES.split(' ').any(|other| other == text);
        let fault = Fault::error(format!("there is no module `{text}`"), span);
        self.imports.insert(text);
        if is_known { Ok(()) } else { Err(fault) }
    }

    fn include(&mut self, from: Option<&Path>, include: Name, sink: &mut dyn Sink) -> Result<(), Fault> {
        let Some(from) = from else {
            return Err(Fault::error(
                "rules that are compiled from memory cannot include files",
                include.span,
            ));
        };
        let path = from.parent().unwrap_or(Path::new("")).join(&include.text);
        if !self.included.contains(&path) {
            self.included.push(path.clone());
        }
        let added = match path.metadata() {
            // A FIFO would block the load, and a device might never end.
            Ok(metadata) if !metadata.is_file() => Err(io::Error::other("it is not a regular file")),
            _ => self.add_file(&path, sink),
        };
        added.map_err(|error| {
            Fault::error(format!("cannot include `{}`: {error}", include.text), include.span)
                .with_remedy("the path is relative to the including file")
        })
    }
}

/// The path without links and dots. A pipe has no such path, and keeps its own.
pub fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// The real paths of the files that this one includes directly.
pub fn includes(path: &Path) -> Vec<PathBuf> {
    let text = std::fs::read(path).unwrap_or_default();
    let source = decode::bytes(&text);
    if memchr::memmem::find(&source, b"include").is_none() {
        return Vec::new();
    }
    let tokens: Vec<_> = Tokens::new(&source).collect();
    let quoted = tokens.windows(2).filter(|pair| pair[0].is("include")).map(|pair| pair[1].text);
    let names = quoted.filter_map(|text| str::from_utf8(text.strip_prefix(b"\"")?.strip_suffix(b"\"")?).ok());
    names.map(|name| real_path(&path.with_file_name("").join(name))).collect()
}
