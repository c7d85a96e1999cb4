//! The words that every layer uses for the thing being scanned.

mod buffer;
pub mod fields;
mod kind;
mod layout;
mod read_through;
mod recycled;
mod source;

pub use buffer::ReadBuffer;
pub use kind::{Kind, KindSet, View, ViewSet};
pub use layout::{Layout, Section};
pub use read_through::read_through;
pub use recycled::Recycled;
pub use source::{Source, read_range};

use std::path::PathBuf;

/// What is known about an object before its bytes are matched.
#[derive(Clone, Debug, Default)]
pub struct Object {
    /// Its type, by content.
    pub kind: Kind,
    /// Which rendering of it is being matched.
    pub view: View,
    /// The size it is expected to have. Only a hint for choosing digests: the bytes decide.
    pub expected_size: Option<u64>,
    /// Its path, or for a member its name in the container.
    pub path: Option<PathBuf>,
    /// The user id of the file's owner.
    pub owner: Option<u32>,
    /// The containers around it, outermost first.
    pub containers: Vec<Kind>,
    /// What the innermost container says about it.
    pub member: Option<MemberInfo>,
}

/// A container's record of one member.
#[derive(Clone, Debug, Default)]
pub struct MemberInfo {
    /// The name as stored.
    pub name: Vec<u8>,
    /// The position in the container, from 1.
    pub position: u64,
    /// The size of the container itself.
    pub container_size: Option<u64>,
    /// The size as stored.
    pub packed_size: Option<u64>,
    /// The size that the container claims it expands to.
    pub size: Option<u64>,
    /// The stored checksum.
    pub crc32: Option<u32>,
    /// Whether the content is encrypted.
    pub encrypted: bool,
}

/// One message of a mailbox.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Message {
    /// Its position in the mailbox, from 1.
    pub number: u64,
    /// Its `Message-ID` header, if it has one. It is not escaped.
    pub id: Option<String>,
}

/// Why a question about an object could not be answered. It makes the verdict `incomplete`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unexamined(pub String);

impl From<std::io::Error> for Unexamined {
    fn from(error: std::io::Error) -> Self {
        Self(format!("could not be read again: {error}"))
    }
}
