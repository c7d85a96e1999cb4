//! The commands that are not carried out. A mail filter may take a refusal for a pass, so each one is
//! logged with its remedy, and counted.

use crate::daemon::metrics::Metrics;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    PathOverTcp,
    Shutdown,
    StreamSize,
    NoDescriptor,
    InSession,
    TooLong,
    Unknown,
}

impl Refusal {
    pub fn reply(self) -> &'static str {
        match self {
            Self::PathOverTcp => {
                "Paths are refused over TCP; use INSTREAM, or see clamd.allow_paths_over_tcp. ERROR"
            }
            Self::Shutdown => "SHUTDOWN is refused; see clamd.allow_shutdown. ERROR",
            Self::StreamSize => "INSTREAM size limit exceeded. ERROR",
            Self::NoDescriptor => "No file descriptor received. ERROR",
            Self::InSession => "Command invalid inside IDSESSION. ERROR",
            Self::TooLong => "Command too long. ERROR",
            Self::Unknown => "UNKNOWN COMMAND",
        }
    }

    /// Whether what the client sends next can no longer be understood.
    pub fn ends_connection(self) -> bool {
        !matches!(self, Self::PathOverTcp | Self::Shutdown)
    }

    /// The metric's label, the event's message, and the setting that would allow the command.
    fn described(self) -> (&'static str, &'static str, Option<&'static str>) {
        match self {
            Self::PathOverTcp => (
                "path_over_tcp",
                "a TCP client named a path, which was not scanned; set clamd.allow_paths_over_tcp to allow that",
                Some("clamd.allow_paths_over_tcp"),
            ),
            Self::Shutdown => (
                "shutdown",
                "a client asked for SHUTDOWN; set clamd.allow_shutdown to allow that",
                Some("clamd.allow_shutdown"),
            ),
            Self::StreamSize => (
                "stream_size",
                "a stream was larger than clients.max_stream_size",
                Some("clients.max_stream_size"),
            ),
            Self::NoDescriptor => {
                ("no_descriptor", "FILDES came without a descriptor, which only a Unix socket can pass", None)
            }
            Self::InSession => ("in_session", "a client sent a command that IDSESSION does not allow", None),
            Self::TooLong => ("too_long", "a client sent a command that was too long", None),
            Self::Unknown => ("unknown", "a client sent a command that clamd does not have", None),
        }
    }

    pub fn record(self, metrics: &Metrics, client: &str) {
        let (reason, message, setting) = self.described();
        let event = if self == Self::StreamSize { "stream_refused" } else { "command_refused" };
        metrics.refused(reason);
        tracing::warn!(event, reason, setting, client, "{message}");
    }
}
