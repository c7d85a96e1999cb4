//! An object whose bytes arrive at a client's pace.
//!
//! A short upload holds a buffer and no worker, and is judged whole at its end. A longer one streams through
//! a worker, so that its size is unlimited and it touches no disk. Only a few workers may be held like that.
//! When they or the memory for buffers are taken, the upload is kept on disk instead, so stalled clients
//! keep nobody waiting until the spool is full too.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::budget::{Class, Share};
use super::failure::Failure;
use super::object::Object;
use super::protocol::Input;
use super::runtime::{Blocking, Runtime, block_on};
use super::slots::Slot;
use super::stream::Stream;
use super::supervisor::Supervisor;
use crate::os::board::INBOX_BYTES;
use crate::os::memory_file::in_memory;
use crate::scan::Report;

/// What every upload may keep in memory whatever the others hold. It is also how much is written at a time.
const OWN_BYTES: usize = 64 << 10;
/// The most that is judged whole while a worker is free to stream it.
const WHOLE_BYTES: u64 = 8 << 20;
/// How long an upload that can be kept nowhere waits for a worker.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Upload {
    supervisor: Supervisor,
    name: PathBuf,
    /// The upload so far is `head`, and then `buffer`.
    head: Option<Head>,
    buffer: Vec<u8>,
    memory: Share,
    disk: Share,
    outlet: Outlet,
}

/// The first bytes, in a file that is in memory or on disk.
struct Head {
    file: Arc<File>,
    length: u64,
    on_disk: bool,
}

enum Outlet {
    Kept,
    Streaming(Box<Stream>),
    /// The rest cannot change the answer, and is dropped.
    Decided(Box<Report>),
}

impl Supervisor {
    /// Starts an upload. `name` is only for the log.
    pub fn upload(&self, name: &Path) -> Upload {
        Upload {
            supervisor: self.clone(),
            name: name.to_owned(),
            head: None,
            buffer: Vec::new(),
            memory: self.pool.upload_memory.share(),
            disk: self.pool.spool.share(),
            outlet: Outlet::Kept,
        }
    }
}

impl Upload {
    /// [`Self::push`], for a thread.
    pub fn feed(&mut self, bytes: &[u8]) {
        block_on(self.push(&Blocking, bytes));
    }

    /// [`Self::end`], for a thread.
    pub fn finish(self) -> Report {
        block_on(self.end(&Blocking))
    }

    /// Adds the next bytes. It waits while they can be neither kept nor scanned.
    pub async fn push(&mut self, runtime: &impl Runtime, bytes: &[u8]) {
        for piece in bytes.chunks(OWN_BYTES) {
            if matches!(self.outlet, Outlet::Kept) && !self.make_room(runtime, piece.len()).await {
                self.start_streaming(runtime, None).await;
            }
            match &mut self.outlet {
                Outlet::Kept => self.buffer.extend_from_slice(piece),
                Outlet::Streaming(_) => self.write(runtime, piece).await,
                Outlet::Decided(_) => return,
            }
        }
    }

    /// Ends the upload, and gives the verdict.
    pub async fn end(mut self, runtime: &impl Runtime) -> Report {
        if matches!(self.outlet, Outlet::Kept) && self.head.is_some() && !self.flush(runtime).await {
            self.start_streaming(runtime, None).await;
        }
        let (name, size) = (&*self.name, self.size());
        let object = match (self.outlet, &self.head) {
            (Outlet::Decided(report), _) => return *report,
            (Outlet::Streaming(stream), _) => return stream.finish(runtime, name).await,
            (Outlet::Kept, Some(head)) => Object::new(name, Input::Staged(size), head.file.as_fd(), size),
            (Outlet::Kept, None) => Object {
                name,
                input: Input::Inbox(self.buffer.len()),
                descriptors: [None; 2],
                bytes: &self.buffer,
                size,
            },
        };
        let report = self.supervisor.scan_object(runtime, object, None).await;
        if let Some(head) = self.head.filter(|head| head.length > WHOLE_BYTES) {
            // Closing a large file frees its blocks, which takes a while.
            runtime.offload(move || drop(head)).await;
        }
        report
    }

    fn size(&self) -> u64 {
        self.head.as_ref().map_or(0, |head| head.length) + self.buffer.len() as u64
    }

    /// Prepares for `count` more bytes. Says no if they can only go to a worker that has to be waited for.
    async fn make_room(&mut self, runtime: &impl Runtime, count: usize) -> bool {
        let (before, wanted) = (self.size(), self.buffer.len() + count);
        if (before..before + count as u64).contains(&WHOLE_BYTES)
            && let Some(slot) = self.supervisor.pool.class(Class::Stream).try_take()
        {
            self.start_streaming(runtime, Some(slot)).await;
            return true;
        }
        wanted <= OWN_BYTES
            || self.head.is_none()
                && wanted <= INBOX_BYTES
                && self.reserve_memory(wanted.next_power_of_two() as u64)
            || self.flush(runtime).await
    }

    fn reserve_memory(&mut self, bytes: u64) -> bool {
        self.memory.grow_to(bytes, self.supervisor.pool.budget.upload_memory)
    }

    /// With no disk to go to, a small upload takes memory that is meant for workers rather than wait.
    fn borrow_memory(&mut self, bytes: u64) -> bool {
        bytes <= INBOX_BYTES as u64 && self.memory.grow_to(bytes, self.supervisor.pool.budget.memory / 2)
    }

    /// Moves the buffer to the head, and says whether it could.
    async fn flush(&mut self, runtime: &impl Runtime) -> bool {
        let (size, on_disk) = (self.size(), self.head.as_ref().is_some_and(|head| head.on_disk));
        let flushed = !on_disk && size <= WHOLE_BYTES && self.reserve_memory(size) && self.flush_to_memory()
            || self.flush_to_disk(runtime).await
            || !on_disk && self.borrow_memory(size) && self.flush_to_memory();
        if flushed {
            self.buffer.clear();
            self.buffer.shrink_to(OWN_BYTES);
        }
        flushed
    }

    fn flush_to_memory(&mut self) -> bool {
        if self.head.is_none() {
            self.head = in_memory(WHOLE_BYTES).ok().map(|file| Head {
                file: Arc::new(file),
                length: 0,
                on_disk: false,
            });
        }
        let Some(head) = &mut self.head else { return false };
        let written = head.file.write_all_at(&self.buffer, head.length).is_ok();
        if written {
            head.length += self.buffer.len() as u64;
        }
        written
    }

    async fn flush_to_disk(&mut self, runtime: &impl Runtime) -> bool {
        // The other half of the spool is for workers, so that stalled uploads cannot fail their scans.
        let (size, limit) = (self.size(), self.supervisor.pool.budget.spool / 2);
        if size > self.supervisor.options().limits.max_spool || !self.disk.grow_to(size, limit) {
            return false;
        }
        let (file, to_copy) = match &self.head {
            Some(head) if head.on_disk => (head.file.clone(), None),
            head => match self.supervisor.spool_file(runtime).await {
                Ok(file) => (Arc::new(file), head.as_ref().map(|head| head.file.clone())),
                Err(_) => return false,
            },
        };
        let (target, bytes) = (file.clone(), self.buffer.clone());
        let write = move || {
            if let Some(earlier) = to_copy {
                rewound(&earlier).and_then(|mut earlier| std::io::copy(&mut earlier, &mut &*target))?;
            }
            target.write_all_at(&bytes, size - bytes.len() as u64)
        };
        let written = matches!(runtime.offload(write).await, Some(Ok(())));
        if written {
            self.head = Some(Head { file, length: size, on_disk: true });
            self.memory.set(0);
        }
        written
    }

    async fn start_streaming(&mut self, runtime: &impl Runtime, slot: Option<Slot>) {
        let slot = match slot {
            Some(slot) => Ok(slot),
            None => self.supervisor.with_deadline(PATIENCE).slot(runtime, Class::Stream).await,
        };
        let (head, buffer) = (self.head.take(), std::mem::take(&mut self.buffer));
        let head = head.as_ref().map(|head| (&*head.file, head.length));
        let stream = match slot {
            Ok(slot) => Stream::start(&self.supervisor, runtime, slot, &self.name, head).await,
            Err(Failure::OutOfTime) => Err(Failure::Busy.report()),
            Err(failure) => Err(failure.report()),
        };
        self.outlet = match stream {
            Ok(stream) => Outlet::Streaming(Box::new(stream)),
            Err(report) => Outlet::Decided(Box::new(report)),
        };
        self.write(runtime, &buffer).await;
    }

    async fn write(&mut self, runtime: &impl Runtime, bytes: &[u8]) {
        let Outlet::Streaming(stream) = &mut self.outlet else { return };
        if !stream.write(runtime, bytes).await
            && let Outlet::Streaming(stream) = std::mem::replace(&mut self.outlet, Outlet::Kept)
        {
            self.outlet = Outlet::Decided(Box::new(stream.finish(runtime, &self.name).await));
        }
    }
}

fn rewound(mut file: &File) -> std::io::Result<&File> {
    std::io::Seek::rewind(&mut file).map(|()| file)
}
