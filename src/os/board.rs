//! Memory that a supervisor shares with one worker: three counters, and room for one small upload.
//!
//! It saves a system call for each file of a batch, and a copy of each upload. The supervisor reads
//! nothing here but the counters, and does not trust those.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::SealFlags;

use super::memory_file::in_memory;

/// The most that can be passed in the inbox.
pub const INBOX_BYTES: usize = 1 << 20;
const INBOX_OFFSET: usize = 4096;
const BOARD_BYTES: usize = INBOX_OFFSET + INBOX_BYTES;

/// What a worker says about the job in hand.
#[repr(C)]
pub struct Progress {
    /// How many of the job's objects it has begun.
    pub begun: AtomicU64,
    /// How often it has asked a pipe for bytes, and how many it has got.
    pub pipe_polls: AtomicU64,
    pub pipe_bytes: AtomicU64,
}

impl Progress {
    pub fn clear(&self) {
        for counter in [&self.begun, &self.pipe_polls, &self.pipe_bytes] {
            counter.store(0, Ordering::Relaxed);
        }
    }
}

pub struct Board(MmapRaw);

impl Board {
    /// A board, and the file by which another process maps it.
    pub fn shared() -> io::Result<(Self, File)> {
        let file = in_memory(BOARD_BYTES as u64)?;
        file.set_len(BOARD_BYTES as u64)?;
        // A worker that could shrink it would end the supervisor with SIGBUS.
        rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
        Ok((Self::open(&file)?, file))
    }

    /// Maps the file that [`Self::shared`] made.
    pub fn open(file: &File) -> io::Result<Self> {
        MmapOptions::new().len(BOARD_BYTES).map_raw(file).map(Self)
    }

    /// A board for two threads of one process.
    pub fn private() -> io::Result<Self> {
        Ok(Self(MmapOptions::new().len(BOARD_BYTES).map_anon()?.into()))
    }

    pub fn progress(&self) -> &Progress {
        // SAFETY: the mapping starts at a page, is larger than `Progress` and lives as long as `self`.
        // Every bit pattern is a valid atomic, and atomics may be changed from elsewhere.
        unsafe { &*self.0.as_ptr().cast() }
    }

    /// For the supervisor, while its worker has no job.
    pub fn fill_inbox(&self, bytes: &[u8]) {
        assert!(bytes.len() <= INBOX_BYTES);
        // SAFETY: the range is inside the mapping. A worker borrows the inbox only during a job, and
        // one that does not finish its job is never given another.
        unsafe { self.0.as_mut_ptr().add(INBOX_OFFSET).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }

    /// For the worker, until it has answered.
    pub fn inbox(&self, length: usize) -> &[u8] {
        // SAFETY: the range is inside the mapping, and the supervisor writes to it only between jobs.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().add(INBOX_OFFSET), length.min(INBOX_BYTES)) }
    }
}
