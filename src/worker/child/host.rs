//! Asks the supervisor for what a confined worker cannot get itself.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::channel::Channel;
use crate::os::board::Board;
use crate::os::host::Host;
use crate::os::thread::lock;
use crate::worker::protocol::Question;

/// Spool space is asked for in steps of this size.
const SPOOL_STEP: u64 = 4 << 20;

pub struct AskingHost {
    pub channel: Arc<Channel>,
    pub board: Arc<Board>,
}

impl Host for AskingHost {
    fn spool_file(&self) -> io::Result<File> {
        let (_, descriptor) = self.channel.ask(Question::SpoolFile)?;
        descriptor.map(File::from).ok_or_else(|| io::Error::other("the spool file did not arrive"))
    }

    fn reserve_spool(&self, total: u64) -> io::Result<()> {
        let mut granted = lock(&self.channel.spool_granted);
        if total > *granted {
            let wanted = total.next_multiple_of(SPOOL_STEP);
            self.channel.ask(Question::SpoolSpace(wanted))?;
            *granted = wanted;
        }
        Ok(())
    }

    fn user_name(&self, id: u32) -> Option<Vec<u8>> {
        self.channel.ask(Question::UserName(id)).ok().map(|(name, _)| name)
    }

    fn pipe_polled(&self, bytes: usize) {
        let progress = self.board.progress();
        progress.pipe_polls.fetch_add(1, Relaxed);
        progress.pipe_bytes.fetch_add(bytes as u64, Relaxed);
    }
}
