//! An opened image, shared between threads.

use std::fmt;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use globset::{Glob, GlobSet, GlobSetBuilder};
use rustc_hash::FxHashMap;

use super::catalog::{Catalog, read_blob};
use super::formula::Formula;
use super::hashes::{Role, TableShape};
use super::matcher::PatternMatcher;
use super::pattern_set::{Class, ClassSets, PatternSet, PatternSetShape};
use super::sections::{Contents, Directory, Sections};
use crate::engine::algorithms::filter::{Filter, Simd, TableStore};
use crate::engine::{Needs, Rejected};
use crate::object::{Kind, Object, View};
use crate::os::image::ImageFile;
use crate::signature::{Info, Password, Release};

/// Compiled signatures: immutable, shared between threads, and cheap to clone.
#[derive(Clone)]
pub struct Database {
    shared: Arc<Shared>,
    simd: Option<Simd>,
    file: Option<Arc<ImageFile>>,
}

struct Shared {
    image: Box<dyn AsRef<[u8]> + Send + Sync>,
    contents: Contents,
    directory: Directory,
    allowed_globs: GlobSet,
    matchers: Unpacked<PatternMatcher>,
    rules: Unpacked<Formula>,
    untriggered: [OnceLock<Option<NumberedRules>>; Class::ALL.len()],
}

type NumberedRules = Vec<(u32, Formula)>;

/// Records that have been unpacked from the image, kept for the next object that hits them.
struct Unpacked<T>(RwLock<FxHashMap<u32, Arc<T>>>);

impl<T> Unpacked<T> {
    /// Starting afresh at this many keeps a long-running process from unpacking the whole image.
    const CAPACITY: usize = 1 << 15;

    fn get(&self, id: u32, unpack: impl FnOnce() -> Option<T>) -> Option<Arc<T>> {
        if let Some(known) = self.0.read().unwrap_or_else(PoisonError::into_inner).get(&id) {
            return Some(Arc::clone(known));
        }
        let unpacked = Arc::new(unpack()?);
        let mut known = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= Self::CAPACITY {
            known.clear();
        }
        Some(Arc::clone(known.entry(id).or_insert(unpacked)))
    }
}

impl Database {
    /// How many signatures it holds.
    pub fn signature_count(&self) -> u64 {
        self.shared.directory.signature_count
    }

    /// The passwords of its `.pwdb` files.
    pub(crate) fn passwords(&self) -> &[Password] {
        &self.shared.directory.passwords
    }

    /// The ClamAV containers it was made from.
    pub(crate) fn releases(&self) -> &[Release] {
        &self.shared.directory.releases
    }

    /// Opens an image, which must be 8-byte aligned. Its version and structure are checked, and no
    /// damage makes it unsafe to use, but only a checksum can tell that it is the one compiled.
    pub(crate) fn from_image(image: impl AsRef<[u8]> + Send + Sync + 'static) -> Result<Self, Rejected> {
        let contents = Contents::read(image.as_ref())?;
        let directory = read_blob::<Directory>(contents.sections(image.as_ref()).directory, 0);
        let directory = directory.filter(|directory| directory.pattern_sets.len() == Class::ALL.len());
        let directory = directory.ok_or_else(|| Rejected("the compiled database is damaged".into()))?;
        let mut globs = GlobSetBuilder::new();
        for glob in &directory.allowed_globs {
            globs.add(Glob::new(glob).map_err(|error| Rejected(error.to_string()))?);
        }
        let shared = Shared {
            image: Box::new(image),
            contents,
            directory,
            allowed_globs: globs.build().map_err(|error| Rejected(error.to_string()))?,
            matchers: Unpacked(RwLock::default()),
            rules: Unpacked(RwLock::default()),
            untriggered: Default::default(),
        };
        Ok(Self { shared: Arc::new(shared), simd: Simd::detect(), file: None })
    }

    /// Maps the image that a file starts with, and keeps the file so that worker processes can map it too.
    pub(crate) fn from_file(file: ImageFile) -> Result<Self, Rejected> {
        let mapped = Self::from_image(file.map().map_err(|error| Rejected(error.to_string()))?)?;
        Ok(Self { file: Some(Arc::new(file)), ..mapped })
    }

    pub(crate) fn file(&self) -> Option<&ImageFile> {
        self.file.as_deref()
    }

    pub(crate) fn image(&self) -> &[u8] {
        (*self.shared.image).as_ref()
    }

    /// The same database, matched without vector instructions.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn portable(&self) -> Self {
        Self { simd: None, ..self.clone() }
    }

    /// The same database, matched with vectors no wider than AVX2's.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn without_avx512(&self) -> Self {
        Self { simd: self.simd.map(Simd::without_avx512), ..self.clone() }
    }

    /// Whether both are clones of one database.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    /// Whether any signature applies to this view of this kind.
    pub(crate) fn wants(&self, kind: Kind, view: View) -> bool {
        self.shared.directory.targets.iter().any(|(target, _)| target.includes(kind, view))
    }

    /// Whether the same bytes can have another verdict under another name.
    pub(crate) fn reads_path(&self) -> bool {
        self.shared.directory.targets.iter().any(|(_, needs)| needs.path)
    }

    /// Whether the same bytes can have another verdict at another time.
    pub(crate) fn reads_clock(&self) -> bool {
        self.shared.directory.targets.iter().any(|(_, needs)| needs.clock)
    }

    /// What a one-pass stream over such an object needs at its finish.
    pub(crate) fn needs(&self, kind: Kind, view: View) -> Needs {
        let mut needs = Needs::default();
        let applying = self.shared.directory.targets.iter().filter(|(target, _)| target.includes(kind, view));
        applying.for_each(|(_, more)| needs.include(*more));
        needs.layout &= view == View::Raw && matches!(kind, Kind::Pe | Kind::Elf | Kind::MachO);
        if needs.layout {
            needs.head = u64::MAX;
        }
        needs
    }

    #[inline(always)]
    pub(crate) fn sections(&self) -> Sections<'_> {
        self.shared.contents.sections((*self.shared.image).as_ref())
    }

    pub(crate) fn catalog(&self) -> Catalog<'_> {
        self.sections().catalog
    }

    pub(crate) fn hash_tables(&self) -> &[TableShape] {
        &self.shared.directory.hash_tables
    }

    /// The size past which no object is allow-listed by digest, if any is.
    pub(crate) fn largest_allowed_file(&self) -> Option<u64> {
        self.hash_tables().iter().filter(|table| table.role == Role::Allow).map(|table| table.largest).max()
    }

    pub(crate) fn pattern_sets(&self, class: Class) -> &ClassSets {
        &self.shared.directory.pattern_sets[class as usize]
    }

    /// Pattern sets of the image, each with the offset after which none of its matches ends.
    pub(crate) fn locate<'a, const N: usize>(
        &'a self,
        sets: [(&'a PatternSetShape, u64); N],
    ) -> [PatternSet<'a>; N] {
        let (Sections { filter_words: words, filter_entries: entries, .. }, simd) =
            (self.sections(), self.simd);
        sets.map(|(shape, end)| PatternSet {
            shape,
            filter: Filter { shape: &shape.filter, words, entries, simd },
            end,
        })
    }

    /// A pattern set that was built for one object.
    pub(crate) fn own_pattern_set<'a>(
        &self,
        shape: &'a PatternSetShape,
        tables: &'a TableStore,
    ) -> PatternSet<'a> {
        let filter =
            Filter { shape: &shape.filter, words: &tables.words, entries: &tables.entries, simd: self.simd };
        PatternSet { shape, filter, end: u64::MAX }
    }

    pub(crate) fn matcher(&self, pattern: u32) -> Option<Arc<PatternMatcher>> {
        self.shared.matchers.get(pattern, || PatternMatcher::new(&self.catalog(), pattern))
    }

    fn read_rule(&self, id: u32) -> Option<Formula> {
        let sections = self.sections();
        read_blob(sections.catalog.blobs, sections.rules.get(id as usize)?.rule).map(Formula::new)
    }

    pub(crate) fn rule(&self, id: u32) -> Option<Arc<Formula>> {
        self.shared.rules.get(id, || self.read_rule(id))
    }

    /// The rules that every object of a class has to be evaluated by; none if the image is damaged.
    pub(crate) fn untriggered(&self, class: Class) -> Option<&[(u32, Formula)]> {
        let read = || {
            self.pattern_sets(class).untriggered.iter().map(|&id| Some((id, self.read_rule(id)?))).collect()
        };
        self.shared.untriggered[class as usize].get_or_init(read).as_deref()
    }

    pub(crate) fn triggered_by(&self, pattern: u32) -> &[u32] {
        let sections = self.sections();
        let bounds = sections.trigger_bounds.get(pattern as usize..).and_then(<[u32]>::first_chunk);
        bounds
            .and_then(|&[first, end]| sections.triggered.get(first as usize..end as usize))
            .unwrap_or_default()
    }

    /// A test of whether a rule can match this object, and if `early`, before it has ended.
    pub(crate) fn applicability(
        &self,
        object: &Object,
        class: Class,
        early: bool,
    ) -> impl Fn(u32) -> bool + use<'_> {
        let (rules, kind, view) = (self.sections().rules, object.kind, object.view);
        move |id| {
            rules.get(id as usize).is_some_and(|record| {
                let target = self.shared.directory.targets.get(usize::from(record.target));
                record.classes & class.bit() != 0
                    && (!early || record.may_be_early != 0)
                    && target.is_some_and(|(target, _)| target.includes(kind, view))
            })
        }
    }

    /// What a rule's detections report, unless it is allow-listed.
    pub(crate) fn rule_info(&self, id: u32) -> Option<Info> {
        self.info(self.sections().rules.get(id as usize)?.info)
    }

    /// The `Info` at a blob, unless its name is allow-listed.
    pub(crate) fn info(&self, blob: u32) -> Option<Info> {
        let unnamed = || Info { name: "(name lost from the compiled database)".into(), ..Info::default() };
        let info = read_blob(self.sections().infos, blob).unwrap_or_else(unnamed);
        let allowed = self.shared.directory.allowed_names.binary_search(&info.name).is_ok()
            || self.shared.allowed_globs.is_match(&info.name);
        (!allowed).then_some(info)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Database")
            .field("signature_count", &self.signature_count())
            .finish_non_exhaustive()
    }
}
