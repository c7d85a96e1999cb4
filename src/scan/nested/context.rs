//! What one scan has found and spent, shared by every object inside it.

use std::cell::{Cell, RefCell};
use std::mem::discriminant;
use std::sync::Arc;

use super::helpers::Helpers;
use super::keys::Keys;
use super::meter::Meter;
use crate::engine::Match;
use crate::object::Message;
use crate::scan::matching::md5s::DeferredMd5s;
use crate::scan::matching::spool::Store;
use crate::scan::{Cause, Detection, Reason, Report, Scanner};

/// With `all_matches`, unpacking stops after this many detections.
const MAX_DETECTIONS: usize = 10_000;
/// Past this, only the first reason of each kind is kept, since clamd clients are answered by kind.
const MAX_REASONS: usize = 100;

/// The names of the members that lead to an object; empty for the root.
pub type MemberPath = [Vec<u8>];

pub struct Context<'a> {
    pub scanner: &'a Scanner,
    pub store: Arc<Store>,
    pub meter: Meter,
    pub keys: Keys,
    pub helpers: Option<Helpers>,
    pub deferred: Option<&'a DeferredMd5s>,
    /// The root has a certain match that a better one may yet replace, so a pipe need not be
    /// waited on for long.
    pub has_fallback: Cell<bool>,
    findings: RefCell<Findings>,
    announcer: Option<RefCell<Announcer<'a>>>,
}

#[derive(Default)]
pub struct Findings {
    detections: Vec<Detection>,
    reasons: Vec<Reason>,
}

/// How much had been found at some moment.
#[derive(Clone, Copy, Default)]
pub struct Checkpoint {
    detections: usize,
    reasons: usize,
}

struct Announcer<'a> {
    listener: &'a mut dyn FnMut(&Detection),
    announced: Vec<String>,
}

impl<'a> Context<'a> {
    pub fn new(scanner: &'a Scanner) -> Self {
        Self {
            scanner,
            store: Store::new(scanner.options()),
            meter: Meter::new(&scanner.options().limits),
            keys: Keys::new(scanner.options()),
            helpers: None,
            deferred: None,
            has_fallback: Cell::new(false),
            findings: RefCell::default(),
            announcer: None,
        }
    }

    pub fn announcing_to(self, listener: &'a mut dyn FnMut(&Detection)) -> Self {
        Self { announcer: Some(RefCell::new(Announcer { listener, announced: Vec::new() })), ..self }
    }

    /// Takes what has been found, so that another thread's context can go on from it.
    pub fn into_parts(self) -> (Findings, Meter) {
        (self.findings.into_inner(), self.meter)
    }

    pub fn continuing(self, (findings, meter): (Findings, Meter)) -> Self {
        Self { findings: RefCell::new(findings), meter, ..self }
    }

    /// Tells the listener of those matches in the root that it has not heard of.
    pub fn announce(&self, matches: &[Match]) {
        let Some(announcer) = &self.announcer else { return };
        let announcer = &mut *announcer.borrow_mut();
        for found in matches {
            if !announcer.announced.contains(&found.info.name) {
                announcer.announced.push(found.info.name.clone());
                (announcer.listener)(&detection(&[], found.clone()));
            }
        }
    }

    /// Whether further detections would not be reported.
    pub fn has_enough(&self) -> bool {
        let wanted = if self.scanner.options().all_matches { MAX_DETECTIONS } else { 1 };
        self.findings.borrow().detections.len() >= wanted
            || self.helpers.as_ref().is_some_and(Helpers::have_found)
    }

    pub fn detect(&self, member_path: &MemberPath, matches: Vec<Match>) {
        let wanted = if self.scanner.options().all_matches { usize::MAX } else { 1 };
        let detections = &mut self.findings.borrow_mut().detections;
        let room = wanted - detections.len();
        detections.extend(matches.into_iter().take(room).map(|found| detection(member_path, found)));
    }

    pub fn note(&self, member_path: &MemberPath, cause: Cause) {
        self.note_reason(Reason { member: member_path.to_vec(), cause, container: None });
    }

    pub fn note_reason(&self, new: Reason) {
        let reasons = &mut self.findings.borrow_mut().reasons;
        let is_repeat = |old: &Reason| old.cause == new.cause && old.member == new.member;
        let is_alike = |old: &Reason| {
            discriminant(&old.cause) == discriminant(&new.cause) && old.container == new.container
        };
        let has_room = reasons.len() < MAX_REASONS || !reasons.iter().any(is_alike);
        if has_room && !reasons.iter().any(is_repeat) {
            reasons.push(new);
        }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let findings = self.findings.borrow();
        Checkpoint { detections: findings.detections.len(), reasons: findings.reasons.len() }
    }

    /// Says which message of a mailbox the detections since `checkpoint` are in.
    pub fn label_since(&self, checkpoint: Checkpoint, message: &Message) {
        for detection in self.findings.borrow_mut().detections.iter_mut().skip(checkpoint.detections) {
            detection.message = Some(message.clone());
        }
    }

    /// Drops the detections since `since` that repeat one made between `from` and `to`.
    pub fn drop_repeats(&self, from: Checkpoint, to: Checkpoint, since: Checkpoint) {
        let detections = &mut self.findings.borrow_mut().detections;
        let mut later = detections.split_off(since.detections);
        later.retain(|new| {
            let repeats = |old: &Detection| old.info.name == new.info.name && old.message == new.message;
            !detections[from.detections..to.detections].iter().any(repeats)
        });
        detections.append(&mut later);
    }

    /// Drops the damage that was found since `checkpoint`.
    pub fn drop_damage(&self, checkpoint: Checkpoint) {
        let reasons = &mut self.findings.borrow_mut().reasons;
        let later = reasons.split_off(checkpoint.reasons);
        reasons.extend(later.into_iter().filter(|reason| !matches!(reason.cause, Cause::Damaged(_))));
    }

    /// Drops what was found since `checkpoint`.
    pub fn forget_since(&self, checkpoint: Checkpoint) {
        let mut findings = self.findings.borrow_mut();
        findings.detections.truncate(checkpoint.detections);
        findings.reasons.truncate(checkpoint.reasons);
    }

    /// Ends the scan. `failure` is why the root could not be read to its end.
    pub fn report(&self, bytes: u64, failure: Option<Cause>) -> Report {
        let Findings { detections, mut reasons } = self.findings.take();
        let failure = if self.scanner.is_cancelled() { Some(Cause::Cancelled) } else { failure };
        // These are added last, so that neither the cap nor an allow-listed member can lose them.
        let last = self.meter.halted().map(Cause::Limit).into_iter().chain(failure);
        reasons.extend(last.map(|cause| Reason { member: Vec::new(), cause, container: None }));
        Report::new(bytes, detections, reasons)
    }
}

pub fn detection(member_path: &MemberPath, found: Match) -> Detection {
    Detection { info: found.info, member: member_path.to_vec(), offset: found.offset, message: None }
}
