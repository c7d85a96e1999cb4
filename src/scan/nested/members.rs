//! Scans the members that a container reader hands over, within the limits.

use std::cell::Cell;
use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::context::{Checkpoint, Context, MemberPath};
use super::descent::{self, InputKind, Nesting};
use crate::formats::container::{self, Fault, Member, Passwords, Visited, Visitor};
use crate::object::{MemberInfo, Object};
use crate::scan::matching::source::stopped;
use crate::scan::panics::catching;
use crate::scan::{Cause, Limit, Reason};

/// Longer names are cut, since each detection and reason holds a copy.
const MAX_NAME: usize = 4096;
/// Each level takes stack, so no setting allows more than this.
const MAX_DEPTH: usize = 64;

pub struct Members<'a, 'c> {
    context: &'a Context<'c>,
    nesting: Nesting<'a>,
    container: &'a Object,
    excused: Option<&'a Cell<bool>>,
    count: u64,
    /// What had been found before the first member.
    start: Checkpoint,
}

impl<'a, 'c> Members<'a, 'c> {
    pub fn new(context: &'a Context<'c>, nesting: Nesting<'a>, container: &'a Object) -> Self {
        Self { context, nesting, container, excused: None, count: 0, start: context.checkpoint() }
    }

    /// Once `excused` is set, damage is not reported: it follows from something that is.
    pub fn excused_by(self, excused: &'a Cell<bool>) -> Self {
        Self { excused: Some(excused), ..self }
    }

    /// Runs a container reader. Its panic costs only what it had not yet handed over.
    pub fn run(mut self, unpack: impl FnOnce(&mut Self) -> Result<(), Fault>) {
        match catching(|| unpack(&mut self)) {
            Ok(Ok(())) => {}
            Ok(Err(fault)) => self.note(self.nesting.member_path, fault),
            Err(panic) => self.context.note(self.nesting.member_path, Cause::Undecided(panic)),
        }
    }

    fn is_stopped(&self) -> bool {
        self.context.meter.halted().is_some() || self.context.scanner.is_cancelled()
    }

    fn note(&self, member_path: &MemberPath, fault: Fault) {
        let cause = match fault {
            Fault::Stop => return,
            Fault::Damaged(_) if self.is_stopped() || self.excused.is_some_and(Cell::get) => return,
            Fault::Damaged(how) => match container::format(self.container.kind) {
                Some(format) => Cause::Damaged(format!("{}: {how}", format.name)),
                None => Cause::Damaged(how),
            },
            Fault::Encrypted => Cause::Encrypted,
            Fault::Unsupported(what) => Cause::Unsupported(what),
            Fault::Memory => Cause::Limit(Limit::DecoderMemory),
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
        let object = Object {
            kind: member.kind,
            expected_size: member.size,
            path: Some(PathBuf::from(OsStr::from_bytes(name))),
            containers: [&self.container.containers[..], &[self.container.kind]].concat(),
            member: Some(MemberInfo {
                name: name.to_vec(),
                position: member.position.unwrap_or(self.count),
                container_size: self.container.expected_size,
                packed_size: member.packed_size,
                size: member.size,
                crc32: member.crc32,
                encrypted: false,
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
        let decoder_memory = self.nesting.decoder_memory.saturating_sub(member.decoder_memory);
        let mut content = Metered {
            context: self.context,
            content,
            decompressed: !member.verbatim,
            cut: None,
            ended: false,
        };
        let nesting = Nesting { member_path: &member_path, decoder_memory };
        let checkpoint = self.context.checkpoint();
        let (_, failure) = descent::scan(self.context, nesting, object, &mut content, InputKind::Stream);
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
            self.context.merge_readings(self.start, checkpoint);
        }
        self.go_on(if content.ended { Visited::Whole } else { Visited::Part })
    }

    fn unreadable(&mut self, member: &Member, fault: Fault) -> Result<(), Fault> {
        if fault == Fault::Stop {
            return Err(fault);
        }
        let (member_path, mut object) = self.admit(member)?;
        if let Some(info) = &mut object.member {
            info.encrypted = fault == Fault::Encrypted;
        }
        // Its name, sizes and checksum can still match. What it allows is no content of ours.
        let outcome = self.context.scanner.database().match_source(object, &&[][..], None);
        self.context.detect(&member_path, outcome.matches);
        self.note(&member_path, fault);
        self.go_on(())
    }

    fn problem(&mut self, fault: Fault) {
        self.note(self.nesting.member_path, fault);
    }

    fn decoder_memory(&self) -> u64 {
        self.nesting.decoder_memory
    }

    fn passwords(&self) -> Passwords {
        self.context.keys.passwords()
    }

    fn spend_on_key(&mut self, rounds: u64) -> Result<(), Fault> {
        self.context.keys.spend(rounds).map_err(|limit| {
            self.context.note(self.nesting.member_path, Cause::Limit(limit));
            Fault::Encrypted
        })
    }
}

/// A member's content, as far as the limits allow.
struct Metered<'a, 'c> {
    context: &'a Context<'c>,
    content: &'a mut dyn Read,
    decompressed: bool,
    cut: Option<Limit>,
    ended: bool,
}

impl Read for Metered<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.cut.is_some() || !self.context.meter.may_go_on() {
            return Err(stopped());
        }
        let count = self.content.read(buffer)?;
        self.ended = count == 0;
        let Err((admitted, limit)) = self.context.meter.admit_bytes(count, self.decompressed) else {
            return Ok(count);
        };
        self.cut = Some(limit);
        if admitted == 0 { Err(stopped()) } else { Ok(admitted) }
    }
}
