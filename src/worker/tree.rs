//! Scans trees. The supervisor walks and opens, so a worker never needs a file's name.
//! Files go to a worker in batches, which spreads the cost of waking it and lets it compute MD5s together.

use std::collections::VecDeque;
use std::fs::{File, Metadata};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use super::object::Object;
use super::protocol::MAX_BATCH;
use super::runtime::{Blocking, block_on};
use super::supervisor::Supervisor;
use crate::os::process::make_room_for_descriptors;
use crate::scan::{Entry, EntryKind, Report, WalkOptions, share_entries};

/// A batch ends once it has its thread's fair share of the bytes that wait, within these bounds. Where every
/// file is hashed, large ones need each other's company.
const MIN_BATCH_BYTES: u64 = 256 << 10;
const MAX_BATCH_BYTES: u64 = 16 << 20;
const MAX_HASHED_BATCH_BYTES: u64 = 256 << 20;
/// A batch's files stay in the page cache until it ends, so all batches get one part in so many of the memory budget.
const MEMORY_PER_BATCH_BYTE: u64 = 4;
/// Batches grow while they take less than this, and a second for each `BYTES_A_SECOND`. Small files
/// can be slow too, as archives are.
const BATCH_TIME: Duration = Duration::from_millis(10);
const BYTES_A_SECOND: f64 = 40e6;
/// A file of a batch, and a copy that a hook may keep.
const DESCRIPTORS_PER_FILE: usize = 2;
/// A worker's three, those of its start, and its spools.
const DESCRIPTORS_PER_THREAD: usize = 16;

/// A regular file of a tree, as it was when it was opened.
#[derive(Clone, Copy)]
pub struct OpenFile<'a> {
    pub file: &'a File,
    pub path: &'a Path,
    pub metadata: &'a Metadata,
}

/// What a caller does around the scan of each regular file. The calls come from several threads, and
/// one thread may open several files before the first of them is scanned.
pub trait FileHooks: Sync {
    /// What [`before`](Self::before) hands to [`after`](Self::after).
    type Note;

    /// A report given here stands: the file is not scanned, and `after` is not called.
    fn before(&self, file: OpenFile<'_>) -> ControlFlow<Report, Self::Note>;

    /// Runs while the file is still open, before the report is delivered.
    fn after(&self, file: OpenFile<'_>, note: Self::Note, report: &mut Report);

    /// Runs once the reports that came together have been delivered. The next may take long.
    fn delivered(&self) {}
}

impl Supervisor {
    /// Scans what a walk has found. With one thread the reports keep its order.
    pub fn scan_entries(
        &self,
        entries: impl Iterator<Item = Entry> + Send,
        options: &WalkOptions,
        threads: usize,
        hooks: &impl FileHooks,
        on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    ) {
        let for_each_thread = self.pool.budget.descriptors as usize / 2 / threads.max(1);
        let most = (for_each_thread.saturating_sub(DESCRIPTORS_PER_THREAD) / DESCRIPTORS_PER_FILE)
            .clamp(1, MAX_BATCH);
        if threads > 1 {
            make_room_for_descriptors(threads * (most * DESCRIPTORS_PER_FILE + DESCRIPTORS_PER_THREAD));
        }
        let most_bytes =
            if self.database().has_sizeless_md5() { MAX_HASHED_BATCH_BYTES } else { MAX_BATCH_BYTES };
        let cached = self.pool.budget.memory / MEMORY_PER_BATCH_BYTE / threads.max(1) as u64;
        let most_bytes = cached.clamp(MIN_BATCH_BYTES, most_bytes);
        share_entries(entries, threads, on_report, |next, deliver, fair_share| {
            let (mut wanted, mut put_off) = (1, None);
            loop {
                let room = (wanted, fair_share().clamp(MIN_BATCH_BYTES, most_bytes));
                let (batch, bytes) = gather(&mut put_off, next, room, |entry| open(entry, options, hooks));
                let started = Instant::now();
                if batch.is_empty() || self.scan_gathered(batch, hooks, deliver).is_break() {
                    return;
                }
                let allowed = BATCH_TIME + Duration::from_secs_f64(bytes as f64 / BYTES_A_SECOND);
                wanted = if started.elapsed() < allowed { wanted * 16 } else { wanted / 2 }.clamp(1, most);
            }
        });
    }

    fn scan_gathered<H: FileHooks>(
        &self,
        batch: Vec<(Entry, Step<H::Note>)>,
        hooks: &H,
        deliver: &mut dyn FnMut(&Path, Report) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut batch = VecDeque::from(batch);
        while !batch.is_empty() {
            let objects = batch.iter().filter_map(|(entry, step)| match step {
                Step::Scan(file, metadata, _) => Some(Object::file(file, metadata, &entry.path)),
                Step::Report(_) => None,
            });
            let mut reports = block_on(self.scan_batch(&Blocking, &objects.collect::<Vec<_>>())).into_iter();
            while let Some((entry, step)) = batch.pop_front() {
                let report = match step {
                    Step::Report(report) => report,
                    Step::Scan(file, metadata, note) if let Some(mut report) = reports.next() => {
                        let open = OpenFile { file: &file, path: &entry.path, metadata: &metadata };
                        note.into_iter().for_each(|note| hooks.after(open, note, &mut report));
                        report
                    }
                    unscanned => {
                        batch.push_front((entry, unscanned));
                        break;
                    }
                };
                deliver(&entry.path, report)?;
            }
            hooks.delivered();
        }
        ControlFlow::Continue(())
    }
}

/// What is left to do for an entry.
enum Step<Note> {
    Report(Report),
    /// A FIFO or a device has no note.
    Scan(File, Metadata, Option<Note>),
}

/// Opens the next entries until there are enough of them or their bytes, and gives those too. A FIFO or a device can be read only once and may stall, so it is `put_off`
/// until it can have a batch of its own.
fn gather<Note>(
    put_off: &mut Option<Entry>,
    next: &mut dyn FnMut() -> Option<Entry>,
    (wanted, wanted_bytes): (usize, u64),
    open: impl Fn(&Entry) -> Step<Note>,
) -> (Vec<(Entry, Step<Note>)>, u64) {
    let (mut batch, mut bytes) = (Vec::with_capacity(wanted), 0_u64);
    while batch.len() < wanted
        && bytes < wanted_bytes
        && let Some(entry) = put_off.take().or_else(&mut *next)
    {
        if matches!(entry.kind, EntryKind::Stream) && !batch.is_empty() {
            *put_off = Some(entry);
            break;
        }
        let step = open(&entry);
        if let Step::Scan(_, metadata, _) = &step {
            bytes += if metadata.is_file() { metadata.len() } else { wanted_bytes };
        }
        batch.push((entry, step));
    }
    (batch, bytes)
}

fn open<H: FileHooks>(entry: &Entry, options: &WalkOptions, hooks: &H) -> Step<H::Note> {
    let (file, metadata) = match entry.open(options) {
        Ok(opened) => opened,
        Err(report) => return Step::Report(report),
    };
    if !matches!(entry.kind, EntryKind::File) {
        return Step::Scan(file, metadata, None);
    }
    match hooks.before(OpenFile { file: &file, path: &entry.path, metadata: &metadata }) {
        ControlFlow::Break(report) => Step::Report(report),
        ControlFlow::Continue(note) => Step::Scan(file, metadata, Some(note)),
    }
}
