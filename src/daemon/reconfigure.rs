//! What `SIGHUP` and `sigsieve reload` do about an edited config file.

use super::service::Service;
use super::status::ConfigStatus;
use crate::os::thread::lock;

impl Service {
    /// Has the next reload use the signatures that the file names now, and says what else was edited.
    pub fn read_config_again(&self) {
        let mut status = lock(&self.config_status);
        match self.config.read_again() {
            Ok(None) => {}
            Ok(Some(edited)) => {
                self.signatures.reconfigure(&edited);
                *status =
                    ConfigStatus { restart_needed: self.config.needs_restart_for(&edited), error: None };
                if !status.restart_needed.is_empty() {
                    let keys = status.restart_needed.join(", ");
                    tracing::warn!(event = "restart_needed", keys, "a restart is needed to apply {keys}");
                }
            }
            Err(error) => {
                let cause = error.one_line();
                tracing::error!(event = "config_failed", "the old settings stay in use: {cause}");
                status.error = Some(cause);
            }
        }
    }
}
