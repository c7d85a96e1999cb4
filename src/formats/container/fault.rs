//! The causes that a reader gives for content that it could not hand over.

use std::io;

/// Why part of a container was not handed over.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The visitor wants no more.
    #[error("stopped")]
    Stop,
    /// It is truncated, corrupt or contradicts itself.
    #[error("{0}")]
    Damaged(String),
    /// It needs a password.
    #[error("encrypted")]
    Encrypted,
    /// It uses this method, which there is no decoder for.
    #[error("{0}")]
    Unsupported(String),
    /// Its decoder would take more than [`Visitor::decoder_memory`](super::Visitor::decoder_memory).
    #[error("too large a dictionary")]
    Memory,
    /// Its parts share bytes, or its tables refer to the same ones, more than a real one's do.
    #[error("overlapping extents")]
    Overlap,
    /// A directory or a chain leads back to itself.
    #[error("a cycle")]
    Cycle,
}

impl Fault {
    /// The container is damaged in this way.
    pub fn damaged(how: impl Into<String>) -> Self {
        Self::Damaged(how.into())
    }

    /// The container ends before something that it declares.
    pub fn truncated() -> Self {
        Self::damaged("truncated")
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(fault) => fault,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::truncated(),
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => Self::Memory,
            Err(error) => Self::Damaged(error.to_string()),
        }
    }
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::other(fault)
    }
}
