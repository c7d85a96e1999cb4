//! Scanning bytes that the caller pushes.

use std::io::{self, BufRead, Read};
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, bounded};
use sha2::{Digest, Sha256};

use super::entry::named;
use crate::engine::{Match, Plan, Stream};
use crate::formats::container::{Reader, SequentialReader};
use crate::formats::content::HEAD_BYTES;
use crate::object::Object;
use crate::scan::matching::object_scan::ObjectScan;
use crate::scan::matching::source::stopped;
use crate::scan::matching::spool::Store;
use crate::scan::matching::view_scan::Strategy;
use crate::scan::nested::context::{Checkpoint, Context, Findings, detection};
use crate::scan::nested::descent::{self, Nesting};
use crate::scan::nested::members::Members;
use crate::scan::nested::meter::Meter;
use crate::scan::panics::{catching, guarded};
use crate::scan::{Cause, Detection, Report, ScanOptions, Scanner};

/// One object whose bytes arrive in pieces, from [`Scanner::stream`].
///
/// How the bytes are split never changes the report, and memory does not grow with their number.
/// A gzip, a tar and the like are unpacked as they arrive, on a thread that ends with the stream.
pub struct ScanStream {
    scanner: Scanner,
    object: Object,
    state: State,
    digest: Option<Sha256>,
    certain: Vec<Detection>,
}

enum State {
    /// Too little has come to know the type. The stream exists once `certain` has been asked.
    Untyped(Vec<u8>, Option<Box<Stream>>),
    Typed(Box<Typed>),
    Failed(String),
}

struct Typed {
    scan: ObjectScan,
    store: Arc<Store>,
    unpacker: Option<Unpacker>,
    /// How many certain matches the pass had when it was last asked.
    certain_count: usize,
}

impl Scanner {
    /// Starts an object whose bytes will be pushed. `name` is only for signatures that test it.
    pub fn stream(&self, name: &Path) -> ScanStream {
        ScanStream {
            scanner: self.clone(),
            object: named(name),
            state: State::Untyped(Vec::new(), None),
            digest: self.options().sha256.then(Sha256::new),
            certain: Vec::new(),
        }
    }
}

impl ScanStream {
    /// Scans the next bytes.
    pub fn feed(&mut self, bytes: &[u8]) {
        if let Some(digest) = &mut self.digest {
            digest.update(bytes);
        }
        if let Err(why) = catching(|| self.try_feed(bytes)).flatten() {
            self.state = State::Failed(why);
        }
    }

    fn try_feed(&mut self, mut bytes: &[u8]) -> Result<(), String> {
        if let State::Untyped(head, _) = &mut self.state {
            let (first, rest) = bytes.split_at(bytes.len().min(HEAD_BYTES - head.len()));
            head.extend_from_slice(first);
            if head.len() < HEAD_BYTES {
                return Ok(());
            }
            let typed = Typed::new(&self.scanner, self.object.clone(), head);
            self.state = State::Typed(Box::new(typed.map_err(|error| error.to_string())?));
            bytes = rest;
        }
        if let State::Typed(typed) = &mut self.state {
            typed.feed(&self.scanner, bytes);
        }
        Ok(())
    }

    /// The detections in the object's own bytes that no further bytes can undo, so that the
    /// caller can stop early. Those in members, and those that depend on the end, come only
    /// from [`finish`](Self::finish). Asking makes the rest of the scan slower, since every pattern
    /// is then followed at once.
    pub fn certain(&mut self) -> &[Detection] {
        let wanted = if self.scanner.options().all_matches { usize::MAX } else { 1 };
        match catching(|| self.certain_matches()) {
            Ok(matches) => {
                for found in matches {
                    let is_new = !self.certain.iter().any(|old| old.info.name == found.info.name);
                    if is_new && self.certain.len() < wanted {
                        self.certain.push(detection(&[], found));
                    }
                }
            }
            Err(why) => self.state = State::Failed(why),
        }
        &self.certain
    }

    fn certain_matches(&mut self) -> Vec<Match> {
        match &mut self.state {
            State::Untyped(head, stream) => {
                let start =
                    || Box::new(self.scanner.database().stream(self.object.clone(), &[], Plan::OnePass));
                let stream = stream.get_or_insert_with(start);
                stream.feed(&head[stream.position() as usize..]);
                stream.certain().to_vec()
            }
            State::Typed(typed) => {
                typed.scan.go_live(&self.scanner);
                let count = typed.scan.certain_count();
                let has_new = std::mem::replace(&mut typed.certain_count, count) < count;
                if has_new { typed.scan.certain() } else { Vec::new() }
            }
            State::Failed(_) => Vec::new(),
        }
    }

    /// Ends the object.
    pub fn finish(self) -> Report {
        match self.state {
            State::Untyped(head, _) => self.scanner.scan_slice(&head, self.object),
            State::Typed(typed) => {
                let report = guarded(|| typed.finish(&self.scanner));
                self.scanner.with_digest(report, || self.digest.map(|digest| digest.finalize().into()))
            }
            State::Failed(why) => Report::new(0, self.certain, Report::unreadable(why).reasons),
        }
    }
}

impl Typed {
    fn new(scanner: &Scanner, object: Object, head: &[u8]) -> io::Result<Self> {
        let store = Store::new(scanner.options());
        let scan = ObjectScan::new(scanner, &store, object, head, Strategy::OnDemand);
        let unpacker = match scan.format().map(|format| format.reader) {
            Some(Reader::Sequential(unpack)) => {
                Some(Unpacker::start(scanner, &store, scan.object(), unpack)?)
            }
            _ => None,
        };
        let mut typed = Self { scan, store, unpacker, certain_count: 0 };
        typed.feed(scanner, head);
        Ok(typed)
    }

    fn feed(&mut self, scanner: &Scanner, bytes: &[u8]) {
        for chunk in bytes.chunks(ScanOptions::DEFAULT_CHUNK_SIZE).take_while(|_| !scanner.is_cancelled()) {
            self.scan.feed(scanner, chunk);
            if let Some(unpacker) = &self.unpacker {
                // The reader hangs up when it wants no more.
                let _ = unpacker.chunks.send(chunk.to_vec());
            }
        }
    }

    fn finish(mut self, scanner: &Scanner) -> Report {
        let mut context = Context::new(scanner);
        context.store = self.store;
        let mut failure = None;
        if let Some(Unpacker { chunks, thread }) = self.unpacker {
            drop(chunks);
            match thread.join() {
                Ok(parts) => context = context.continuing(parts),
                Err(_) => failure = Some(Cause::Unreadable("internal error while unpacking".into())),
            }
        }
        context.meter.root_has_size(self.scan.position());
        descent::conclude(
            &context,
            Nesting::root(&context),
            &mut self.scan,
            &&[][..],
            Checkpoint::default(),
            false,
        );
        context.report(self.scan.position(), failure)
    }
}

/// Container readers pull their bytes, so pushed ones reach them through a thread.
struct Unpacker {
    chunks: Sender<Vec<u8>>,
    thread: JoinHandle<(Findings, Meter)>,
}

impl Unpacker {
    fn start(
        scanner: &Scanner,
        store: &Arc<Store>,
        object: &Object,
        unpack: SequentialReader,
    ) -> io::Result<Self> {
        let (chunks, receiver) = bounded(8);
        let (scanner, store, object) = (scanner.clone(), store.clone(), object.clone());
        let thread = crate::os::thread::named("unpack").spawn(move || {
            let mut context = Context::new(&scanner);
            context.store = store;
            context.meter.root_has_size(u64::MAX);
            let mut input = Pushed { meter: &context.meter, receiver, chunk: Vec::new(), consumed: 0 };
            Members::new(&context, Nesting::root(&context), &object)
                .run(|members| unpack(&mut input, members));
            context.into_parts()
        })?;
        Ok(Self { chunks, thread })
    }
}

struct Pushed<'a> {
    meter: &'a Meter,
    receiver: Receiver<Vec<u8>>,
    chunk: Vec<u8>,
    consumed: usize,
}

impl BufRead for Pushed<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.chunk.len() {
            if !self.meter.may_go_on() {
                return Err(stopped());
            }
            (self.chunk, self.consumed) = (self.receiver.recv().unwrap_or_default(), 0);
        }
        Ok(&self.chunk[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
        self.meter.root_used(count);
    }
}

impl Read for Pushed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
