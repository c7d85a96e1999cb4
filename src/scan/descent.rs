//! Scans one object and, through [`Members`], everything inside it.
//!
//! Detections are ordered so that the first says the most and is the same from every supply:
//! the object's members, its raw bytes, its views, then archives found behind a prefix.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};

use super::context::{Context, Mark, Way};
use super::input::{Chunks, End, Input};
use super::members::Members;
use super::pass::Pass;
use super::source::{FileSource, Window, stopped};
use super::spool::Spool;
use super::track::Route;
use super::{Cause, Report, ScanOptions};
use crate::formats::container::{Reader, embedded};
use crate::formats::content::HEAD_BYTES;
use crate::object::{Object, Source};

/// Where an object's bytes come from.
#[derive(Clone, Copy)]
pub(super) enum Supply<'a> {
    File(&'a File),
    Bytes(&'a [u8]),
    /// They pass once, and will end.
    Stream,
    /// They pass once, and may stall or never end.
    Live,
}

/// Where an object lies in a scan.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub way: &'a Way,
    /// What the decoders around it have left for those inside it.
    pub decoder_memory: u64,
}

impl Place<'_> {
    pub fn root(context: &Context<'_>) -> Self {
        Self { way: &[], decoder_memory: context.scanner.options().limits.max_decoder_memory }
    }
}

/// Scans the object that a report is about.
pub(super) fn root(
    context: &Context<'_>,
    object: Object,
    reader: &mut dyn Read,
    supply: Supply<'_>,
) -> Report {
    let (bytes, failure) = scan(context, Place::root(context), object, reader, supply);
    context.report(bytes, failure.map(|error| Cause::Unreadable(error.to_string())))
}

/// Scans an object. Gives how much was read, and the error if reading failed.
pub(super) fn scan(
    context: &Context<'_>,
    place: Place<'_>,
    object: Object,
    reader: &mut dyn Read,
    supply: Supply<'_>,
) -> (u64, Option<io::Error>) {
    let (scanner, is_root) = (context.scanner, place.way.is_empty());
    let chunk_size = scanner.options().chunk_size;
    let mut chunks = Chunks::new(reader, if is_root { chunk_size } else { ScanOptions::DEFAULT_CHUNK_SIZE });
    chunks.advance(if matches!(supply, Supply::Live) { HEAD_BYTES } else { usize::MAX });
    let in_one_chunk = matches!(chunks.end, Some(End::Reached));
    let route = match supply {
        _ if in_one_chunk && chunks.latest().len() <= chunk_size => Route::AtOnce,
        _ if in_one_chunk => Route::Reread,
        Supply::File(_) | Supply::Bytes(_) => Route::Reread,
        Supply::Stream => Route::Deferred,
        Supply::Live => Route::Live,
    };
    let pass = Pass::new(scanner, &context.store, object, chunks.latest(), route);
    let (mark, failed) = (context.mark(), Cell::new(false));
    let mut input = Input::new(context, chunks, pass, &failed, is_root);
    if let Some(Reader::Sequential(unpack)) = input.pass.format().map(|format| format.reader) {
        let object = input.pass.object().clone();
        Members::new(context, place, &object).excused_by(&failed).run(|members| unpack(&mut input, members));
    }
    input.drain();

    let mut pass = input.pass;
    let failure = match input.chunks.end.take() {
        Some(End::Reached) => None,
        // What could be read of a damaged member is still worth matching.
        Some(End::Failed(error)) if !is_root && !scanner.is_cancelled() => Some(error),
        end => {
            context.detect(place.way, pass.certain());
            return match end {
                Some(End::Failed(error)) if !context.has_fallback.get() => (pass.position(), Some(error)),
                _ => (pass.position(), None),
            };
        }
    };
    let backing: &dyn Source = match supply {
        Supply::File(file) if !in_one_chunk => &FileSource { scanner, file, size: pass.position() },
        Supply::Bytes(ref bytes) => bytes,
        _ => &input.chunks.latest(),
    };
    conclude(context, place, &mut pass, backing, mark, failure.is_some());
    (pass.position(), failure)
}

/// Ends an object that has been read, and opens it if that takes random access. `mark` is from
/// before any of its members; `cut_short` says that its damage has been accounted for.
pub(super) fn conclude(
    context: &Context<'_>,
    place: Place<'_>,
    pass: &mut Pass,
    backing: &dyn Source,
    mark: Mark,
    cut_short: bool,
) {
    let own = pass.finish(context.scanner, backing);
    if own.allowed {
        context.forget_since(mark);
        if place.way.is_empty() {
            context.meter.pardon();
        }
        return;
    }
    let object = Object { expected_size: Some(pass.position()), ..pass.object().clone() };
    match pass.format().map(|format| (format.name, format.reader)) {
        Some((_, Reader::Seeking(unpack))) => {
            let source = Unpacked::new(context, place, pass.spool(), backing, 0);
            let excused = Cell::new(cut_short || source.is_partial);
            Members::new(context, place, &object)
                .excused_by(&excused)
                .run(|members| unpack(&source, members));
        }
        Some((name, Reader::Missing)) => {
            context.note(place.way, Cause::Unsupported(format!("{name} format")))
        }
        Some((_, Reader::Sequential(_))) | None => {}
    }
    context.detect(place.way, own.matches);
    own.causes.into_iter().for_each(|cause| context.note(place.way, cause));
    if let Some((start, spool)) = pass.suffix().filter(|_| !context.has_enough()) {
        let source = Unpacked::new(context, place, spool, backing, start);
        // Inside another container's structure, an archive's bytes need not be contiguous.
        let excused = Cell::new(cut_short || source.is_partial || pass.format().is_some());
        open_embedded(context, place, &object, &source, &excused);
    }
}

fn open_embedded(
    context: &Context<'_>,
    place: Place<'_>,
    host: &Object,
    source: &dyn Source,
    excused: &Cell<bool>,
) {
    for found in embedded::archives(host.kind, source) {
        let (start, kind) = match found {
            _ if context.has_enough() || context.meter.halted().is_some() => return,
            Ok(found) => found,
            Err(error) => return context.note(place.way, Cause::Undecided(error.to_string())),
        };
        let window = Window { source, start, end: source.size() };
        let object = Object { kind, ..host.clone() };
        let members = Members::new(context, place, &object).excused_by(excused);
        members.run(|members| embedded::unpack(kind, &window, members));
    }
}

/// The bytes of a container, as its reader gets them.
struct Unpacked<'a, 'c> {
    context: &'a Context<'c>,
    window: Window<'a>,
    is_root: bool,
    is_partial: bool,
}

impl<'a, 'c> Unpacked<'a, 'c> {
    /// What `spool` could keep, or without one, `backing` from `start`.
    fn new(
        context: &'a Context<'c>,
        place: Place<'_>,
        spool: Option<&'a Spool>,
        backing: &'a dyn Source,
        start: u64,
    ) -> Self {
        let window = match spool {
            Some(spool) => Window { source: spool, start: 0, end: spool.kept() },
            None => Window { source: backing, start, end: backing.size() },
        };
        let shortfall = spool.and_then(Spool::shortfall);
        if let Some(cause) = shortfall {
            context.note(place.way, cause.clone());
        }
        Self { context, window, is_root: place.way.is_empty(), is_partial: shortfall.is_some() }
    }
}

impl Source for Unpacked<'_, '_> {
    fn size(&self) -> u64 {
        self.window.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        if self.context.scanner.is_cancelled() || !self.context.meter.may_go_on() {
            return Err(stopped());
        }
        let count = self.window.read_at(offset, buffer)?;
        if self.is_root {
            self.context.meter.root_used(count);
        }
        Ok(count)
    }
}
