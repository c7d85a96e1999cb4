//! Gives a worker what its confinement keeps it from getting itself.

use std::fs::File;
use std::time::{Duration, Instant};

use super::Session;
use crate::worker::clock::TICK;
use crate::worker::failure::Failure;
use crate::worker::protocol::{Answer, Question};
use crate::worker::runtime::Runtime;

/// How long a worker waits for spool space that others hold.
const SPOOL_PATIENCE: Duration = Duration::from_secs(10);

impl Session {
    pub(super) async fn answer(
        &mut self,
        runtime: &impl Runtime,
        question: Question,
    ) -> Result<(Answer, Option<File>), Failure> {
        Ok(match question {
            Question::SpoolFile => match self.supervisor.spool_file(runtime).await {
                Ok(file) => (Ok(Vec::new()), Some(file)),
                Err(error) => (Err(error.to_string()), None),
            },
            Question::SpoolSpace(bytes) => {
                let granted = self.reserve_spool(runtime, bytes).await?;
                (
                    granted.then(Vec::new).ok_or_else(|| "the spool budget is used up (budget.spool)".into()),
                    None,
                )
            }
            Question::UserName(id) => {
                let name = runtime.offload(move || crate::os::host::user_name(id)).await.flatten();
                (name.ok_or_else(String::new), None)
            }
        })
    }

    async fn reserve_spool(&mut self, runtime: &impl Runtime, bytes: u64) -> Result<bool, Failure> {
        let (limit, started) = (self.lease.pool.budget.spool, Instant::now());
        while !self.spool.grow_to(bytes, limit) {
            if bytes > limit || started.elapsed() > SPOOL_PATIENCE {
                return Ok(false);
            }
            runtime.sleep(TICK).await;
            self.clock.excuse(TICK);
            self.look_up()?;
        }
        Ok(true)
    }
}
