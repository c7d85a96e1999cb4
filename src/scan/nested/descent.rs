//! Scans one object and, through [`Members`], everything inside it.
//!
//! Detections are ordered so that the first says the most and is the same from every input:
//! the object's members, its raw bytes, its views, what a program has packed, then what the search found.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};

use super::context::{Checkpoint, Context, MemberPath};
use super::coverage::Coverage;
use super::found::{Host, open_sites};
use super::host::HostRange;
use super::members::Members;
use super::reader::{Chunks, End, Input};
use crate::formats::container::{Fault, Member, Reader, Visitor, executable};
use crate::formats::content::HEAD_BYTES;
use crate::object::{Kind, Object, Source};
use crate::scan::matching::md5s::DeferredMd5s;
use crate::scan::matching::object_scan::{ObjectScan, OwnFindings};
use crate::scan::matching::source::FileSource;
use crate::scan::matching::spool::Spool;
use crate::scan::matching::view_scan::Strategy;
use crate::scan::{Cause, Report, ScanOptions};

/// Where an object's bytes come from.
#[derive(Clone, Copy)]
pub enum InputKind<'a> {
    File(&'a File),
    Bytes(&'a [u8]),
    /// They pass once, and will end.
    Stream,
    /// They pass once, and may stall or never end.
    Live,
}

/// Where an object lies in a scan.
#[derive(Clone, Copy)]
pub struct Nesting<'a> {
    pub member_path: &'a MemberPath,
    /// What the decoders around it have left for those inside it.
    pub decoder_memory: u64,
    /// Whether the object is searched for wrapped content, and whether its members are.
    pub is_searched: bool,
    pub searches_members: bool,
}

impl Nesting<'_> {
    pub fn root(context: &Context<'_>) -> Self {
        let decoder_memory = context.scanner.options().limits.max_decoder_memory;
        Self { member_path: &[], decoder_memory, is_searched: true, searches_members: true }
    }
}

/// Scans the object that a report is about.
pub fn root(
    context: &Context<'_>,
    object: Object,
    reader: &mut dyn Read,
    input_kind: InputKind<'_>,
) -> Report {
    let (bytes, failure) = scan(context, Nesting::root(context), object, reader, input_kind);
    context.report(bytes, failure.map(|error| Cause::Unreadable(error.to_string())))
}

/// Scans an object. Gives how much was read, and the error if reading failed.
pub fn scan(
    context: &Context<'_>,
    nesting: Nesting<'_>,
    object: Object,
    reader: &mut dyn Read,
    input_kind: InputKind<'_>,
) -> (u64, Option<io::Error>) {
    let (scanner, is_root) = (context.scanner, nesting.member_path.is_empty());
    let chunk_size = scanner.options().chunk_size;
    let mut chunks = Chunks::new(reader, if is_root { chunk_size } else { ScanOptions::DEFAULT_CHUNK_SIZE });
    chunks.advance(if matches!(input_kind, InputKind::Live) { HEAD_BYTES } else { usize::MAX });
    let in_one_chunk = matches!(chunks.end, Some(End::Reached));
    let strategy = match input_kind {
        _ if in_one_chunk && chunks.latest().len() <= chunk_size => Strategy::AtOnce,
        _ if in_one_chunk => Strategy::Reread,
        InputKind::File(_) | InputKind::Bytes(_) => Strategy::Reread,
        InputKind::Stream => Strategy::Deferred,
        InputKind::Live if scanner.options().all_matches => Strategy::Live,
        InputKind::Live => Strategy::OnDemand,
    };
    let scan = ObjectScan::new(scanner, &context.store, object, chunks.latest(), strategy);
    let mut scan = if nesting.is_searched { scan } else { scan.without_search() };
    if is_root && strategy == Strategy::Reread {
        scan.put_off_md5(context.deferred.is_some_and(DeferredMd5s::has_company));
        if let (Some(helpers), InputKind::File(file)) = (&context.helpers, input_kind) {
            helpers.take_md5_of_file(&mut scan, file);
        }
    }
    let (checkpoint, failed) = (context.checkpoint(), Cell::new(false));
    let mut input = Input::new(context, chunks, scan, &failed, is_root);
    if let Some(Reader::Sequential(unpack)) = input.scan.format().map(|format| format.reader) {
        let object = input.scan.object().clone();
        Members::new(context, nesting, &object)
            .excused_by(&failed)
            .run(|members| unpack(&mut input, members));
    }
    input.drain();

    let mut scan = input.scan;
    let failure = match input.chunks.end.take() {
        Some(End::Reached) => None,
        // What could be read of a damaged member is still worth matching.
        Some(End::Failed(error)) if !is_root && !scanner.is_cancelled() => Some(error),
        end => {
            context.detect(nesting.member_path, scan.certain());
            return match end {
                Some(End::Failed(error)) if !context.has_fallback.get() => (scan.position(), Some(error)),
                _ => (scan.position(), None),
            };
        }
    };
    let backing: &dyn Source = match input_kind {
        InputKind::File(file) if !in_one_chunk => &FileSource { scanner, file, size: scan.position() },
        InputKind::Bytes(ref bytes) => bytes,
        _ => &input.chunks.latest(),
    };
    conclude(context, nesting, &mut scan, backing, checkpoint, failure.is_some());
    (scan.position(), failure)
}

/// Ends an object that has been read, and opens it if that takes random access. `checkpoint` is from
/// before any of its members; `cut_short` says that its damage has been accounted for. Gives an
/// offset before which more bytes could change nothing about the sites.
pub fn conclude(
    context: &Context<'_>,
    nesting: Nesting<'_>,
    scan: &mut ObjectScan,
    backing: &dyn Source,
    checkpoint: Checkpoint,
    cut_short: bool,
) -> u64 {
    if let Some(helpers) = context.helpers.as_ref().filter(|_| nesting.member_path.is_empty()) {
        helpers.file_ended(scan);
    }
    let helpers = context.helpers.as_ref().filter(|_| !nesting.member_path.is_empty());
    let own = match helpers.zip(backing.as_slice()) {
        Some((helpers, bytes)) if helpers.take(scan, bytes) => OwnFindings::default(),
        _ => scan.finish(context.scanner, backing, context.deferred),
    };
    if own.allowed {
        context.forget_since(checkpoint);
        if nesting.member_path.is_empty() {
            context.meter.clear_halt();
        }
        return 0;
    }
    let object = Object { expected_size: Some(scan.position()), ..scan.object().clone() };
    let (sites, coverage, met_end) = (scan.take_sites(), Coverage::default(), Cell::new(false));
    let (source, end) = scan.spool().map_or((backing, backing.size()), |spool| (spool, spool.kept()));
    let shortfall = scan.spool().and_then(Spool::shortfall);
    let bytes = HostRange {
        context,
        source,
        start: 0,
        end,
        is_root: nesting.member_path.is_empty(),
        coverage: (!sites.is_empty()).then_some(&coverage),
        met_end: &met_end,
    };
    let read_whole = |unpack: Unpack<'_>| read_whole(nesting, &object, bytes, shortfall, cut_short, unpack);
    match scan.format().map(|format| (format.name, format.reader)) {
        Some((_, Reader::Seeking(unpack))) => read_whole(&|members| unpack(&bytes, members)),
        Some((name, Reader::Missing)) => {
            context.note(nesting.member_path, Cause::Unsupported(format!("{name} format")))
        }
        Some((_, Reader::Locked)) => context.note(nesting.member_path, Cause::Encrypted),
        Some((_, Reader::Sequential(_))) | None => {}
    }
    context.detect(nesting.member_path, own.matches);
    own.causes.into_iter().for_each(|cause| context.note(nesting.member_path, cause));
    if !own.retypes.is_empty() && nesting.is_searched && !context.has_enough() {
        let bytes = HostRange { coverage: None, ..bytes };
        scan_as_other_types(context, nesting, &object, own.retypes, bytes, checkpoint);
    }
    if scan.is_opened_program() && !context.has_enough() {
        read_whole(&|members| executable::unpack(object.kind, &bytes, members));
    }
    if sites.is_empty() || context.has_enough() {
        return 0;
    }
    met_end.set(false);
    open_sites(Host {
        nesting,
        object: &object,
        bytes,
        shortfall,
        sites: &sites,
        coverage: &coverage,
        start: checkpoint,
    })
}

type Unpack<'a> = &'a dyn Fn(&mut dyn Visitor) -> Result<(), Fault>;

/// Runs a reader that needs all of an object. `shortfall` is why it will not get that.
fn read_whole(
    nesting: Nesting<'_>,
    object: &Object,
    bytes: HostRange<'_, '_>,
    shortfall: Option<&Cause>,
    cut_short: bool,
    unpack: Unpack<'_>,
) {
    if let Some(cause) = shortfall {
        bytes.context.note(nesting.member_path, cause.clone());
    }
    let excused = Cell::new(cut_short || shortfall.is_some());
    let members = Members::new(bytes.context, nesting, object).covering(bytes.coverage);
    members.excused_by(&excused).run(|members| unpack(members));
}

/// Scans an object again as each type that a signature gave it. These copies are not searched, and so not retyped again.
fn scan_as_other_types(
    context: &Context<'_>,
    nesting: Nesting<'_>,
    object: &Object,
    mut kinds: Vec<Kind>,
    bytes: HostRange<'_, '_>,
    start: Checkpoint,
) {
    kinds.retain(|&kind| kind != object.kind);
    kinds.sort_by_key(|&kind| kind as u8);
    kinds.dedup();
    let (nesting, before) = (Nesting { searches_members: false, ..nesting }, context.checkpoint());
    Members::new(context, nesting, object).run(|members| {
        kinds.into_iter().try_for_each(|kind| {
            let member =
                Member { kind, reread: true, ..Member::stored(format!("<as {kind:?}>"), bytes.size()) };
            members.member(&member, &mut { bytes }).map(drop)
        })
    });
    context.drop_repeats(start, before, before);
}
