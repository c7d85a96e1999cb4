//! Reads files of rules, each as a namespace, and gives a rule once however many of them include it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_128;

use super::compile::Compiler;
use super::lower;
use super::namespace::{self, Namespace};
use super::syntax::Rule;
use crate::signature::{
    Entry, Info, Level, MetaValue, Origin, Place, Problem, Severity, Signature, Sink, Target,
};

/// How rules are read.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// External variables, as names and values. `true`, `false` and numbers have those types.
    pub defines: Vec<(String, String)>,
    /// Whether to warn of what libyara reads otherwise than YARA-X.
    pub portability: bool,
}

/// Reads the YARA sources of one load.
pub struct Reader {
    options: Options,
    /// The real paths of the files that have been read, included or not.
    files: HashSet<PathBuf>,
    /// A digest of each signature and problem given so far, with its place.
    given: HashSet<u128>,
}

impl Reader {
    pub fn new(options: Options) -> Self {
        Self { options, files: HashSet::new(), given: HashSet::new() }
    }

    /// Reads a file of rules. Returns the files that it includes.
    pub fn read(&mut self, path: &Path, sink: &mut dyn Sink) -> Vec<PathBuf> {
        if !is_built(&path.to_string_lossy(), sink) {
            return Vec::new();
        }
        let mut sink = Deduplicated { given: &mut self.given, sink, last_file: None };
        let namespace = Namespace::read(path, &mut sink);
        compile(&namespace, &self.options, &mut sink);
        self.files.extend(namespace.real_paths().cloned());
        namespace.into_included()
    }

    /// Reads rules that are in memory, under this name.
    pub fn read_text(&self, name: &str, text: &[u8], sink: &mut dyn Sink) {
        if is_built(name, sink) {
            compile(&Namespace::of_text(name, text, sink), &self.options, sink);
        }
    }

    /// Whether the file has been read, by itself or through an include.
    pub fn has_read(&self, path: &Path) -> bool {
        self.files.contains(&namespace::real_path(path))
    }
}

/// Whether YARA rules can be read at all. If not, `sink` is told.
fn is_built(file: &str, sink: &mut dyn Sink) -> bool {
    if !cfg!(feature = "yara") {
        let problem =
            Problem::new(Level::Error, Place { file, line: 0 }, "this build cannot read YARA rules");
        sink.problem(problem.with_remedy("build sigsieve with its `yara` feature"));
    }
    cfg!(feature = "yara")
}

fn compile(namespace: &Namespace, options: &Options, sink: &mut dyn Sink) {
    for (index, declared) in namespace.rules.iter().enumerate() {
        let Ok(rule) = &declared.syntax else { continue };
        let mut patterns = Vec::new();
        match Compiler::new(namespace, &options.defines, &mut patterns).whole_rule(index, options.portability)
        {
            Err(fault) => namespace.report(declared, fault, sink),
            Ok((expr, warnings)) => {
                warnings.into_iter().for_each(|warning| namespace.report(declared, warning, sink));
                if rule.is_private {
                    continue;
                }
                let condition = lower::lower(&expr, &mut patterns);
                let signature = Signature { info: info(rule), target: Target::ANY, patterns, condition };
                sink.entry(namespace.place(declared), Entry::Signature(signature));
            }
        }
    }
}

fn info(rule: &Rule) -> Info {
    let mut info = Info::new(&rule.name.text, Origin::Yara);
    (info.tags, info.metadata) = (rule.tags.clone(), rule.metadata.clone());
    for (name, value) in &rule.metadata {
        match (name.as_str(), value) {
            ("description", MetaValue::Text(text)) => {
                _ = info.description.get_or_insert_with(|| text.clone())
            }
            ("severity", MetaValue::Text(text)) => info.severity = severity(text).unwrap_or(info.severity),
            _ => {}
        }
    }
    info
}

fn severity(word: &str) -> Option<Severity> {
    match word.to_ascii_lowercase().as_str() {
        "low" => Some(Severity::Low),
        "medium" => Some(Severity::Medium),
        "high" => Some(Severity::High),
        "critical" => Some(Severity::Critical),
        _ => None,
    }
}

/// Drops what the same line has given before. A rule that means something else in another namespace, under
/// other global rules for example, is kept.
struct Deduplicated<'a> {
    given: &'a mut HashSet<u128>,
    sink: &'a mut dyn Sink,
    /// The last file's name and real path.
    last_file: Option<(String, PathBuf)>,
}

impl Deduplicated<'_> {
    fn is_new(&mut self, place: Place<'_>, content: impl serde::Serialize) -> bool {
        self.last_file.take_if(|(name, _)| name != place.file);
        let resolve = || (place.file.to_owned(), namespace::real_path(Path::new(place.file)));
        let (_, real) = self.last_file.get_or_insert_with(resolve);
        match postcard::to_allocvec(&(real.as_os_str().as_encoded_bytes(), place.line, content)) {
            Ok(bytes) => self.given.insert(xxh3_128(&bytes)),
            Err(_) => true,
        }
    }
}

impl Sink for Deduplicated<'_> {
    fn entry(&mut self, place: Place<'_>, entry: Entry) {
        let is_new = match &entry {
            Entry::Signature(rule) => self.is_new(place, (&rule.info.name, &rule.patterns, &rule.condition)),
            _ => true,
        };
        if is_new {
            self.sink.entry(place, entry);
        }
    }

    fn problem(&mut self, problem: Problem) {
        if self.is_new(Place { file: &problem.file, line: problem.line }, (&problem.cause, &problem.excerpt))
        {
            self.sink.problem(problem);
        }
    }
}
