//! Finds the encrypted documents of a compound file, and decrypts those whose password is known.
//!
//! Office opens a document that has one of its default passwords without asking, so these are no secret to a user.

use std::io::{self, BufRead, Read};

use rustc_hash::FxHashMap;

use super::compound::{Compound, Storage, Stream};
use super::excel::{self, WorkbookKey};
use super::package_key::PackageKey;
use super::rc4_key::Rc4Key;
use super::{drawings, power_point};
use crate::formats::container::encodings::read_at_most;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::le;

/// Excel's default, PowerPoint's, and none.
const DEFAULT_PASSWORDS: [&str; 3] = ["VelvetSweatshop", "/01Hannes Ruescher/01", ""];
/// How much of a stream may say how it is encrypted.
const MAX_HEADER: u64 = 64 << 10;
/// The start of a Word document is not encrypted.
const WORD_BASE: usize = 68;

enum Key {
    Package(PackageKey),
    Workbook(WorkbookKey),
    /// With the length of the header in the table stream.
    Word(Rc4Key, usize),
    /// With the decrypted records.
    Presentation(Rc4Key, Vec<u8>),
}

/// The encrypted document of each storage that has one: its key, or why there is none.
pub(super) struct Locks(FxHashMap<(Storage, Program), Result<Key, Fault>>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Program {
    Package,
    Excel,
    Excel5,
    Word,
    PowerPoint,
}

/// The program whose encryption covers a stream of this name.
fn program(stream: &Stream) -> Option<Program> {
    Some(match &stream.name.to_lowercase()[..] {
        "encryptedpackage" => Program::Package,
        "workbook" | "revision log" | "user names" => Program::Excel,
        "book" => Program::Excel5,
        "worddocument" | "0table" | "1table" | "data" => Program::Word,
        "powerpoint document" | "pictures" => Program::PowerPoint,
        _ => return None,
    })
}

/// The first key that `derive` makes of a default password or of one of the user's.
fn try_passwords<K>(
    rounds: u64,
    visitor: &mut dyn Visitor,
    derive: impl Fn(&str) -> Option<K>,
) -> Result<K, Fault> {
    let given = visitor.passwords();
    for password in
        DEFAULT_PASSWORDS.iter().map(|text| text.as_bytes()).chain(given.iter().map(Vec::as_slice))
    {
        visitor.spend_on_key(rounds)?;
        if let Some(key) = derive(&String::from_utf8_lossy(password)) {
            return Ok(key);
        }
    }
    Err(Fault::Encrypted)
}

impl Locks {
    pub fn find(file: &Compound<'_>, visitor: &mut dyn Visitor) -> Self {
        let (mut locks, mut room) = (FxHashMap::default(), visitor.decoder_memory() / 2);
        for stream in &file.streams {
            let key = match &stream.name.to_lowercase()[..] {
                "encryptedpackage" => Some(package_key(file, stream, visitor)),
                "workbook" | "book" => excel::password_record(&file.head(stream, MAX_HEADER)).map(|record| {
                    try_passwords(1, visitor, |password| WorkbookKey::new(record, password))
                        .map(Key::Workbook)
                }),
                "worddocument" => word_key(file, stream, visitor),
                "powerpoint document" => presentation_key(file, stream, &mut room, visitor),
                _ => None,
            };
            if let Some((program, key)) = program(stream).zip(key) {
                locks.insert((stream.storage, program), key);
            }
        }
        Self(locks)
    }

    /// Whether a stream is encrypted.
    pub fn covers(&self, stream: &Stream) -> bool {
        stream.is_named("EncryptedSummary")
            || program(stream).is_some_and(|program| self.0.contains_key(&(stream.storage, program)))
    }

    /// A stream's bytes, decrypted if need be.
    pub fn open<'a>(
        &'a self,
        file: &'a Compound<'_>,
        stream: &Stream,
        room: u64,
    ) -> Result<Box<dyn BufRead + 'a>, Fault> {
        let stored = file.content(stream);
        if stream.is_named("EncryptedSummary") || stream.is_named("encryption") {
            return self.summary(stream, stored, room);
        }
        let Some(key) = program(stream).and_then(|program| self.0.get(&(stream.storage, program))) else {
            // Rights management keeps its keys on a server.
            if stream.is_named("\tDRMContent") || stream.is_named("\tDRMViewerContent") {
                return Err(Fault::Encrypted);
            }
            return Ok(Box::new(stored));
        };
        Ok(match key.as_ref().map_err(Fault::clone)? {
            Key::Package(key) => Box::new(key.decrypt(stored)?),
            Key::Workbook(key) => {
                Box::new(key.decrypt(stored, !stream.is_named("Workbook") && !stream.is_named("Book")))
            }
            Key::Word(key, _) if stream.is_named("WordDocument") => {
                Box::new(word_stream(stored, key, WORD_BASE))
            }
            Key::Word(key, header) => {
                Box::new(word_stream(stored, key, if stream.is_named("Data") { 0 } else { *header }))
            }
            Key::Presentation(key, _) if stream.is_named("Pictures") => {
                let mut pictures = held(stored, room)?;
                drawings::decrypt(&mut pictures, key);
                Box::new(io::Cursor::new(pictures))
            }
            Key::Presentation(_, records) => Box::new(&records[..]),
        })
    }

    /// A document's encrypted properties: where their list is, then the streams, then the list.
    fn summary<'a>(
        &self,
        stream: &Stream,
        stored: impl BufRead + 'a,
        room: u64,
    ) -> Result<Box<dyn BufRead + 'a>, Fault> {
        let mut keys = [Program::PowerPoint, Program::Excel, Program::Word].into_iter();
        let key = match keys.find_map(|program| self.0.get(&(stream.storage, program))) {
            Some(Ok(
                Key::Presentation(key, _) | Key::Word(key, _) | Key::Workbook(WorkbookKey::Rc4(key)),
            )) => key,
            None if stream.is_named("encryption") => return Ok(Box::new(stored)),
            _ => return Err(Fault::Encrypted),
        };
        let mut bytes = held(stored, room)?;
        let mut left = bytes.len() as u64;
        let mut decrypt = |start: u64, length: u64, block| {
            left = left.checked_sub(length).ok_or_else(Fault::truncated)?;
            let part =
                bytes.get_mut(start as usize..(start + length) as usize).ok_or_else(Fault::truncated)?;
            key.cipher(block).apply(part);
            Ok::<_, Fault>(part.to_vec())
        };
        let place = decrypt(0, 8, 0)?;
        let (list, mut at) = (decrypt(le(&place, 0, 4), le(&place, 4, 4), 0)?, 4);
        for _ in 0..le(&list, 0, 4).min(list.len() as u64 / 18) {
            decrypt(le(&list, at, 4), le(&list, at + 4, 4), le(&list, at + 8, 2))?;
            at += 18 + 2 * le(&list, at + 10, 1);
        }
        Ok(Box::new(io::Cursor::new(bytes)))
    }
}

fn held(stored: impl Read, room: u64) -> Result<Vec<u8>, Fault> {
    let (bytes, is_all) = read_at_most(stored, room)?;
    if is_all { Ok(bytes) } else { Err(Fault::Memory) }
}

fn package_key(file: &Compound<'_>, stream: &Stream, visitor: &mut dyn Visitor) -> Result<Key, Fault> {
    let info = file.head(file.find(stream.storage, "encryptioninfo").ok_or(Fault::Encrypted)?, MAX_HEADER);
    try_passwords(PackageKey::rounds(&info), visitor, |password| PackageKey::new(&info, password))
        .map(Key::Package)
}

fn word_key(file: &Compound<'_>, stream: &Stream, visitor: &mut dyn Visitor) -> Option<Result<Key, Fault>> {
    const IS_ENCRYPTED: u64 = 0x100;
    const HAS_SECOND_TABLE: u64 = 0x200;
    let base = file.head(stream, WORD_BASE as u64);
    let flags = Some(le(&base, 10, 2)).filter(|flags| flags & IS_ENCRYPTED != 0)?;
    let table = file.find(stream.storage, if flags & HAS_SECOND_TABLE == 0 { "0table" } else { "1table" });
    let header = table.map(|table| file.head(table, le(&base, 14, 4).min(MAX_HEADER))).unwrap_or_default();
    Some(
        try_passwords(1, visitor, |password| Rc4Key::new(&header, password))
            .map(|key| Key::Word(key, header.len())),
    )
}

fn word_stream(mut stored: impl Read, key: &Rc4Key, mut plain: usize) -> impl BufRead {
    let mut cipher = key.for_stream(512);
    pieces(move |output| {
        let result = stored.by_ref().take(MAX_HEADER).read_to_end(output);
        cipher.apply(output, std::mem::take(&mut plain));
        Ok(result? > 0)
    })
}

/// The objects of a presentation are decrypted in memory, of which `room` is left.
fn presentation_key(
    file: &Compound<'_>,
    stream: &Stream,
    room: &mut u64,
    visitor: &mut dyn Visitor,
) -> Option<Result<Key, Fault>> {
    let user = file.head(file.find(stream.storage, "current user")?, 64);
    let (is_marked, edit) = (power_point::is_marked_encrypted(&user), power_point::latest_edit(&user));
    let (mut stored, mut record) = (file.content(stream), [0; 40]);
    // A stream that cannot be read is reported when it is scanned.
    let _ = io::copy(&mut stored.by_ref().take(edit), &mut io::sink())
        .and_then(|_| stored.read_exact(&mut record));
    if !is_marked && power_point::encryption_id(&record).is_none() {
        return None;
    }
    let Ok(mut records) = held(file.content(stream), *room) else { return Some(Err(Fault::Encrypted)) };
    let Some(objects) = power_point::Encrypted::list(&records, edit) else {
        return is_marked.then_some(Err(Fault::Encrypted));
    };
    *room -= records.len() as u64;
    let key = try_passwords(1, visitor, |password| Rc4Key::new(records.get(objects.header..)?, password));
    Some(key.and_then(|key| objects.decrypt(&mut records, &key).map(|()| Key::Presentation(key, records))))
}
