//! Computes the digests of one object that some hash signature could have, and looks them up.

use crate::engine::Plan;
use crate::engine::image::database::Database;
use crate::engine::image::hashes::{ANY_SIZE, Algorithm, Hasher, Role, TableShape};
use crate::engine::limits::MAX_SECTION_OVERLAP;
use crate::engine::rules::subject::Subject;
use crate::object::read_through;
use crate::object::{Kind, Object, Section, Source, Unexamined, View};
use crate::signature::Digest;

/// The digests of a whole object.
#[derive(Clone, Default)]
pub struct Digests {
    /// By algorithm, each with the size past which it is of no use.
    hashers: [Option<(Hasher, u64)>; 3],
    md5: WholeMd5,
}

/// How an object's MD5 is come by, if a signature needs it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WholeMd5 {
    /// From the bytes as they are fed.
    #[default]
    Streamed,
    /// By reading the object again when it ends, unless it is known by then.
    AtEnd,
    Known([u8; 16]),
    /// It is taken to be in no table. The caller makes sure of that with [`Database::lists_md5`].
    Deferred,
}

/// What the hash tables say about an object.
#[derive(Default)]
pub struct HashFindings {
    /// The `Info` blobs of the signatures that match.
    pub infos: Vec<u32>,
    pub allowed: bool,
    pub unexamined: Vec<Unexamined>,
}

impl Database {
    fn md5_tables(&self, kind: Kind, view: View) -> impl Iterator<Item = &TableShape> {
        let tables = self.hash_tables().iter();
        tables.filter(move |table| table.algorithm == Algorithm::Md5 && table.is_about(kind, view))
    }

    /// Whether a signature needs the MD5 of objects of any size.
    pub(crate) fn has_sizeless_md5(&self) -> bool {
        let is_whole = |table: &TableShape| matches!(table.role, Role::File(_) | Role::Allow);
        let mut tables = self.hash_tables().iter();
        tables.any(|table| table.algorithm == Algorithm::Md5 && is_whole(table) && table.largest == ANY_SIZE)
    }

    /// Whether a signature or an allow-list needs the MD5 of such an object.
    pub(crate) fn needs_md5(&self, kind: Kind, view: View, size: u64) -> bool {
        let tables = self.sections().hashes;
        self.md5_tables(kind, view).any(|table| table.has_size(&tables, size))
    }

    /// Whether a signature or an allow-list has this MD5 for such an object.
    pub(crate) fn lists_md5(&self, kind: Kind, view: View, size: u64, md5: [u8; 16]) -> bool {
        let tables = self.sections().hashes;
        self.md5_tables(kind, view).any(|table| !table.find(&tables, size, &Digest::Md5(md5)).is_empty())
    }
}

impl Digests {
    pub fn new(database: &Database, object: &Object, plan: Plan) -> Self {
        let (mut digests, tables) = (Self::default(), database.sections().hashes);
        for table in database.hash_tables().iter().filter(|table| table.is_about(object.kind, object.view)) {
            // With a second chance, a wrong guess of the size costs only time.
            if plan == Plan::OnePass || table.has_size(&tables, object.expected_size.unwrap_or(ANY_SIZE)) {
                let slot = digests.hashers[table.algorithm as usize]
                    .get_or_insert((Hasher::new(table.algorithm), 0));
                slot.1 = slot.1.max(table.largest);
            }
        }
        digests
    }

    pub fn set_md5(&mut self, md5: WholeMd5) {
        self.md5 = md5;
        self.hashers[Algorithm::Md5 as usize].take_if(|_| md5 != WholeMd5::Streamed);
    }

    /// `size` includes `bytes`.
    pub fn update(&mut self, bytes: &[u8], size: u64) {
        for slot in &mut self.hashers {
            slot.take_if(|(_, largest)| size > *largest);
            slot.iter_mut().for_each(|(hasher, _)| hasher.update(bytes));
        }
    }

    pub fn finish(self, database: &Database, subject: Subject<'_>) -> HashFindings {
        let (tables, size) = (database.sections().hashes, subject.source.size());
        let mut findings = HashFindings::default();
        let mut known = self.hashers.map(|slot| slot.map(|(hasher, _)| Ok(hasher.finish())));
        if let WholeMd5::Known(md5) = self.md5 {
            known[Algorithm::Md5 as usize] = Some(Ok(Digest::Md5(md5)));
        }
        for table in database.hash_tables() {
            let is_deferred = table.algorithm == Algorithm::Md5 && self.md5 == WholeMd5::Deferred;
            if is_deferred
                || !table.is_about(subject.object.kind, subject.object.view)
                || !table.has_size(&tables, size)
            {
                continue;
            }
            let whole = Section { offset: 0, size };
            match known[table.algorithm as usize]
                .get_or_insert_with(|| digest_of(subject.source, whole, table.algorithm))
            {
                Ok(digest) if table.role == Role::Allow => {
                    findings.allowed |= !table.find(&tables, size, digest).is_empty()
                }
                Ok(digest) => findings.infos.extend(table.find(&tables, size, digest)),
                Err(why) => findings.unexamined.push(why.clone()),
            }
        }
        if subject.object.kind == Kind::Pe && subject.object.view == View::Raw {
            for table in database.hash_tables() {
                let examined = findings.look_up_parts(database, table, subject);
                findings.unexamined.extend(examined.err());
            }
        }
        findings.infos.sort_unstable();
        findings.infos.dedup();
        findings
    }
}

impl HashFindings {
    fn look_up_parts(
        &mut self,
        database: &Database,
        table: &TableShape,
        subject: Subject<'_>,
    ) -> Result<(), Unexamined> {
        let (Some(layout), tables) = (subject.layout, database.sections().hashes) else { return Ok(()) };
        if table.role == Role::Imports
            && let Some(list) = crate::engine::rules::expr::import_list(subject.source)?
        {
            let mut hasher = Hasher::new(table.algorithm);
            hasher.update(&list);
            self.infos.extend(table.find(&tables, list.len() as u64, &hasher.finish()));
        }
        if table.role != Role::Section {
            return Ok(());
        }
        let mut budget = subject.source.size().saturating_mul(MAX_SECTION_OVERLAP);
        let fits =
            |part: &&Section| part.size > 0 && part.offset.saturating_add(part.size) <= subject.source.size();
        for part in layout.sections.iter().filter(fits).filter(|part| table.has_size(&tables, part.size)) {
            budget = budget.checked_sub(part.size).ok_or_else(|| {
                Unexamined(format!(
                    "its sections overlap more than {MAX_SECTION_OVERLAP} times, and not all were hashed"
                ))
            })?;
            self.infos.extend(table.find(
                &tables,
                part.size,
                &digest_of(subject.source, *part, table.algorithm)?,
            ));
        }
        Ok(())
    }
}

fn digest_of(source: &dyn Source, part: Section, algorithm: Algorithm) -> Result<Digest, Unexamined> {
    let mut hasher = Hasher::new(algorithm);
    read_through(source, part.offset..part.offset + part.size, &mut |bytes| {
        hasher.update(bytes);
        true
    })?;
    Ok(hasher.finish())
}
