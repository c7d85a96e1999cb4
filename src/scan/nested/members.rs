//! Scans the members that a container reader hands over, within the limits.

use std::cell::Cell;
use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::context::{Checkpoint, Context, MemberPath};
use super::coverage::Coverage;
use super::descent::{self, InputKind, Nesting};
use super::guess::Guess;
use super::metered::Metered;
use crate::formats::container::search::{self, Evidence};
use crate::formats::container::{self, Envelope, Fault, Member, Passwords, Reader, Visited, Visitor};
use crate::object::{Kind, MemberInfo, Object};
use crate::scan::panics::catching;
use crate::scan::{Cause, Limit, Reason};
use crate::signature::Origin;

/// Longer names are cut, since each detection and reason holds a copy.
const MAX_NAME: usize = 4096;
/// Each level takes stack, so no setting allows more than this.
const MAX_DEPTH: usize = 64;
/// A member of a guessed container that is shorter, and has no checksum to show, counts as a failed try.
const MIN_USEFUL_SIZE: u64 = 4;

pub struct Members<'a, 'c> {
    context: &'a Context<'c>,
    nesting: Nesting<'a>,
    container: &'a Object,
    excused: Option<&'a Cell<bool>>,
    guess: Option<&'a Guess<'a>>,
    coverage: Option<&'a Coverage>,
    count: u64,
    /// What had been found before the first member.
    start: Checkpoint,
}

impl<'a, 'c> Members<'a, 'c> {
    pub fn new(context: &'a Context<'c>, nesting: Nesting<'a>, container: &'a Object) -> Self {
        Self {
            context,
            nesting,
            container,
            excused: None,
            guess: None,
            coverage: None,
            count: 0,
            start: context.checkpoint(),
        }
    }

    /// Once `excused` is set, damage is not reported: it follows from something that is.
    pub fn excused_by(self, excused: &'a Cell<bool>) -> Self {
        Self { excused: Some(excused), ..self }
    }

    /// Says that the container was found by the search.
    pub fn guessed(self, guess: &'a Guess<'a>) -> Self {
        Self { guess: Some(guess), ..self }
    }

    /// Records which of the container's bytes go into members.
    pub fn covering(self, coverage: Option<&'a Coverage>) -> Self {
        Self { coverage, ..self }
    }

    /// Runs a container reader. Its panic costs only what it had not yet handed over.
    pub fn run(mut self, unpack: impl FnOnce(&mut Self) -> Result<(), Fault>) {
        match catching(|| unpack(&mut self)) {
            Ok(Ok(())) => {}
            Ok(Err(fault)) => self.note(self.nesting.member_path, fault),
            Err(_) if self.is_magic_only() => {}
            Err(panic) => self.context.note(self.nesting.member_path, Cause::Undecided(panic)),
        }
    }

    fn is_magic_only(&self) -> bool {
        self.guess.is_some_and(|guess| guess.evidence == Evidence::Magic)
    }

    /// Whether a checksum shows that the member is as it was packed, so that damage in it is its own.
    fn is_intact(&self, member: &Member, content: &Metered<'_, '_>) -> bool {
        let checks_itself = matches!(self.container.kind, Kind::Gzip | Kind::Bzip2 | Kind::Xz | Kind::Zstd);
        content.ended && (checks_itself || member.crc32.is_some() && member.crc32 == content.crc32())
    }

    /// How many of the bytes that were read for a member are surely its own.
    fn covered_bytes(&self, member: &Member, content: &Metered<'_, '_>) -> u64 {
        let kind = self.container.kind;
        let is_in_order =
            container::format(kind).is_some_and(|format| matches!(format.reader, Reader::Sequential(_)));
        match member.packed_size {
            _ if member.verbatim => u64::MAX,
            _ if !content.ended => 0,
            Some(size) => size,
            // Such a decoder may have read on into whatever follows its stream.
            None if is_in_order && search::is_host(kind) => 0,
            None => u64::MAX,
        }
    }

    /// A zip's reader tries many headers by itself, so those that fail count as sites do.
    fn count_failed_try(&self) -> Result<(), Fault> {
        if self.guess.is_none_or(|guess| guess.tries.take_one()) { Ok(()) } else { Err(Fault::Stop) }
    }

    fn is_stopped(&self) -> bool {
        self.context.meter.halted().is_some() || self.context.scanner.is_cancelled()
    }

    fn note(&self, member_path: &MemberPath, fault: Fault) {
        let cause = match fault {
            Fault::Stop => return,
            _ if self.guess.is_some_and(|guess| !guess.reports(&fault)) => return,
            Fault::Damaged(_) if self.is_stopped() || self.excused.is_some_and(Cell::get) => return,
            Fault::Damaged(how) => match container::format(self.container.kind) {
                Some(format) => Cause::Damaged(format!("{}: {how}", format.name)),
                None => Cause::Damaged(how),
            },
            Fault::Encrypted => Cause::Encrypted,
            Fault::Unsupported(what) => Cause::Unsupported(what),
            Fault::Memory => Cause::Limit(Limit::DecoderMemory),
            Fault::Overlap => Cause::Limit(Limit::Overlap),
            Fault::Cycle => Cause::Limit(Limit::Cycle),
        };
        let container = Some(self.container.kind);
        self.context.note_reason(Reason { member: member_path.to_vec(), cause, container });
    }

    /// Counts a member and describes it, unless nothing more is to be scanned here.
    fn admit(&mut self, member: &Member) -> Result<(Vec<Vec<u8>>, Object), Fault> {
        if self.context.has_enough() || self.is_stopped() || !self.context.meter.admit_member() {
            return Err(Fault::Stop);
        }
        if self.nesting.member_path.len() >= self.context.scanner.options().limits.max_depth.min(MAX_DEPTH) {
            self.context.note(self.nesting.member_path, Cause::Limit(Limit::Depth));
            return Err(Fault::Stop);
        }
        self.count += 1;
        let name = &member.name[..member.name.len().min(MAX_NAME)];
        // ClamAV's signatures see the files of a disc without their directories, and all at position 0.
        let is_on_disc = matches!(self.container.kind, Kind::Iso | Kind::Udf);
        let directories = memchr::memrchr(b'/', name).filter(|_| is_on_disc).map_or(0, |slash| slash + 1);
        let object = Object {
            kind: member.kind,
            expected_size: member.size,
            path: Some(PathBuf::from(OsStr::from_bytes(name))),
            containers: [&self.container.containers[..], &[member.container.unwrap_or(self.container.kind)]]
                .concat(),
            member: Some(MemberInfo {
                name: name[directories..].to_vec(),
                position: if is_on_disc { 0 } else { member.position.unwrap_or(self.count) },
                container_size: self.container.expected_size,
                packed_size: member.packed_size,
                size: member.size,
                crc32: member.crc32,
                encrypted: member.encrypted,
            }),
            ..Object::default()
        };
        Ok(([self.nesting.member_path, &[name.to_vec()]].concat(), object))
    }

    fn go_on<T>(&self, value: T) -> Result<T, Fault> {
        if self.context.has_enough() || self.is_stopped() { Err(Fault::Stop) } else { Ok(value) }
    }
}

impl Visitor for Members<'_, '_> {
    fn member(&mut self, member: &Member, content: &mut dyn Read) -> Result<Visited, Fault> {
        let (member_path, object) = self.admit(member)?;
        let nesting = Nesting {
            member_path: &member_path,
            decoder_memory: self.nesting.decoder_memory.saturating_sub(member.decoder_memory),
            is_searched: self.nesting.searches_members,
            searches_members: true,
        };
        let checksum = self.guess.and(member.crc32).map(|_| crc32fast::Hasher::new());
        let mut content = Metered::new(self.context, content, !member.verbatim, checksum);
        let checkpoint = self.context.checkpoint();
        self.coverage.inspect(|coverage| coverage.start_member());
        let (size, failure) = descent::scan(self.context, nesting, object, &mut content, InputKind::Stream);
        self.coverage.inspect(|coverage| coverage.end_member(self.covered_bytes(member, &content)));
        if let Some(message) = &member.message {
            self.context.label_since(checkpoint, message);
        }
        match (content.cut, failure) {
            (Some(limit), _) if self.context.meter.halted() == Some(limit) => {}
            (Some(limit), _) => self.context.note(&member_path, Cause::Limit(limit)),
            (None, Some(error)) => self.note(&member_path, error.into()),
            (None, None) => {}
        }
        if member.reread {
            self.context.drop_repeats(self.start, checkpoint, checkpoint);
        }
        let is_in_doubt = self.guess.is_some() && !self.is_intact(member, &content);
        if member.reread || is_in_doubt {
            self.context.drop_damage(checkpoint);
        }
        if is_in_doubt && (size < MIN_USEFUL_SIZE || !content.ended) {
            self.count_failed_try()?;
        }
        self.go_on(if content.ended { Visited::Whole } else { Visited::Part })
    }

    fn unreadable(&mut self, member: &Member, fault: Fault) -> Result<(), Fault> {
        if fault == Fault::Stop {
            return Err(fault);
        }
        if self.guess.is_some_and(|guess| !guess.reports(&fault)) {
            return self.count_failed_try().and_then(|()| self.go_on(()));
        }
        let (member_path, mut object) = self.admit(member)?;
        if let Some(info) = &mut object.member {
            info.encrypted |= fault == Fault::Encrypted;
        }
        // Its name, sizes and checksum can still match. What it allows is no content of ours.
        let outcome = self.context.scanner.database().match_source(object, &&[][..], None);
        self.context.detect(&member_path, outcome.matches);
        self.note(&member_path, fault);
        self.count_failed_try()?;
        self.go_on(())
    }

    fn alias(&mut self, member: &Member) -> Result<(), Fault> {
        let (member_path, object) = self.admit(member)?;
        // ClamAV's signatures on names need no content. A YARA rule would take the lack of it for a fact.
        let mut matches = self.context.scanner.database().match_source(object, &&[][..], None).matches;
        matches.retain(|found| matches!(found.info.origin, Origin::ClamAv | Origin::ClamAvContainer));
        let checkpoint = self.context.checkpoint();
        self.context.detect(&member_path, matches);
        self.context.drop_repeats(self.start, checkpoint, checkpoint);
        self.go_on(())
    }

    fn problem(&mut self, fault: Fault) {
        self.note(self.nesting.member_path, fault);
    }

    fn decoder_memory(&self) -> u64 {
        self.nesting.decoder_memory
    }

    fn takes_trailing_data(&self) -> bool {
        self.guess.is_none()
    }

    fn finds_content_in(&self, bytes: &[u8]) -> bool {
        search::has_site(bytes)
    }

    fn envelope(&self) -> Option<&Envelope> {
        self.context.scanner.options().envelope.as_ref()
    }

    fn passwords(&self) -> Passwords {
        self.context.keys.passwords(self.context.scanner)
    }

    fn spend_on_key(&mut self, rounds: u64) -> Result<(), Fault> {
        self.context.keys.spend(rounds).map_err(|limit| {
            self.context.note(self.nesting.member_path, Cause::Limit(limit));
            Fault::Encrypted
        })
    }
}
