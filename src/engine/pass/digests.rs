//! Computes the digests of one object that some hash signature could have, and looks them up.

use crate::engine::Plan;
use crate::engine::algorithms::md5;
use crate::engine::image::database::Database;
use crate::engine::image::hashes::{ANY_SIZE, Algorithm, Hasher, Role, TableShape};
use crate::engine::limits::MAX_SECTION_OVERLAP;
use crate::engine::rules::subject::Subject;
use crate::object::read_through;
use crate::object::{Kind, Object, Section, Source, Unexamined, View};
use crate::signature::Digest;

/// The digests of a whole object, by algorithm, each with the size past which it is of no use.
#[derive(Clone, Default)]
pub struct Digests([Option<(Hasher, u64)>; 3]);

/// What the hash tables say about an object.
#[derive(Default)]
pub struct HashFindings {
    /// The `Info` blobs of the signatures that match.
    pub infos: Vec<u32>,
    pub allowed: bool,
    pub unexamined: Vec<Unexamined>,
}

impl Database {
    /// Fills in the MD5 of those objects that will need it, if there are several to compute together.
    pub(crate) fn hash_together(&self, objects: &mut Vec<(&mut Object, &[u8])>) {
        let tables = self.sections().hashes;
        objects.retain(|(object, bytes)| {
            let mut md5_tables = self.hash_tables().iter().filter(|table| table.algorithm == Algorithm::Md5);
            md5_tables.any(|table| table.is_about(object) && table.has_size(&tables, bytes.len() as u64))
        });
        if objects.len() > 1 {
            let digests = md5::digests(&objects.iter().map(|(_, bytes)| *bytes).collect::<Vec<_>>());
            objects.iter_mut().zip(digests).for_each(|((object, _), digest)| object.md5 = Some(digest));
        }
    }
}

impl Digests {
    pub fn new(database: &Database, object: &Object, plan: Plan) -> Self {
        let (mut digests, tables) = (Self::default(), database.sections().hashes);
        for table in database.hash_tables().iter().filter(|table| table.is_about(object)) {
            if table.algorithm == Algorithm::Md5 && object.md5.is_some() {
                continue;
            }
            // With a second chance, a wrong guess of the size costs only time.
            if plan == Plan::OnePass || table.has_size(&tables, object.expected_size.unwrap_or(ANY_SIZE)) {
                let slot =
                    digests.0[table.algorithm as usize].get_or_insert((Hasher::new(table.algorithm), 0));
                slot.1 = slot.1.max(table.largest);
            }
        }
        digests
    }

    /// `size` includes `bytes`.
    pub fn update(&mut self, bytes: &[u8], size: u64) {
        for slot in &mut self.0 {
            slot.take_if(|(_, largest)| size > *largest);
            slot.iter_mut().for_each(|(hasher, _)| hasher.update(bytes));
        }
    }

    pub fn finish(self, database: &Database, subject: Subject<'_>) -> HashFindings {
        let (tables, size) = (database.sections().hashes, subject.source.size());
        let mut findings = HashFindings::default();
        let mut known = self.0.map(|slot| slot.map(|(hasher, _)| Ok(hasher.finish())));
        if let Some(md5) = subject.object.md5 {
            known[Algorithm::Md5 as usize] = Some(Ok(Digest::Md5(md5)));
        }
        for table in database.hash_tables() {
            if !table.is_about(subject.object) || !table.has_size(&tables, size) {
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
