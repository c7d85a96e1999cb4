//! What a reader hands its members to.

use std::io::Read;
use std::sync::Arc;

use super::{Envelope, Fault};
use crate::object::{Kind, Message};

/// The passwords that the user gave, as bytes.
pub type Passwords = Arc<[Vec<u8>]>;

/// What a container says about one member.
#[derive(Clone, Debug, Default)]
pub struct Member {
    /// The name as stored, or one in angle brackets where the format has none.
    pub name: Vec<u8>,
    /// The position in the container, from 1, where that is not the order of visits.
    pub position: Option<u64>,
    /// The size as stored.
    pub packed_size: Option<u64>,
    /// The size it claims to expand to.
    pub size: Option<u64>,
    /// The stored checksum.
    pub crc32: Option<u32>,
    /// Whether it is stored encrypted.
    pub encrypted: bool,
    /// Whether the content takes at least as many bytes in the container as it has.
    pub verbatim: bool,
    /// The memory that its decoder holds while it is read.
    pub decoder_memory: u64,
    /// Its type, where the container knows better than its first bytes.
    pub kind: Kind,
    /// The type of container that signatures see it in, where that is only a part of the object, as
    /// an installer is of its program.
    pub container: Option<Kind>,
    /// Which message of a mailbox it is. Every detection in it, at any depth, is labelled with this.
    pub message: Option<Message>,
    /// Whether it is another reading of bytes that the container has handed over already. Its
    /// damage is then not reported, and neither is a detection that the container has given.
    pub reread: bool,
}

impl Member {
    /// A member of which only the name is known.
    pub fn named(name: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// A member that is stored as it is.
    pub fn stored(name: impl Into<Vec<u8>>, size: u64) -> Self {
        Self { packed_size: Some(size), size: Some(size), verbatim: true, ..Self::named(name) }
    }

    /// A member in base64 or the like, whose size is not known ahead.
    pub fn encoded(name: impl Into<Vec<u8>>) -> Self {
        Self { verbatim: true, ..Self::named(name) }
    }
}

/// How much of a member the visitor read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visited {
    /// All of it.
    Whole,
    /// Less, for a reason that it has recorded. The rest may be endless, and must not be decoded.
    Part,
}

/// Receives a container's members. An error from it is to be passed straight up.
pub trait Visitor {
    /// Takes a member. An error from `content` is recorded against it, and is not passed back.
    fn member(&mut self, member: &Member, content: &mut dyn Read) -> Result<Visited, Fault>;
    /// Takes a member whose content cannot be had.
    fn unreadable(&mut self, member: &Member, fault: Fault) -> Result<(), Fault>;
    /// Takes a fault of the container that its reader can go on from.
    fn problem(&mut self, fault: Fault);
    /// How much memory a decoder may take.
    fn decoder_memory(&self) -> u64;

    /// Whether what follows the container's end is for its reader to hand over. It is not when the
    /// container was found inside another file.
    fn takes_trailing_data(&self) -> bool {
        true
    }

    /// Whether the search finds wrapped content in bytes that belong to no member.
    fn finds_content_in(&self, _bytes: &[u8]) -> bool {
        false
    }

    /// What the sender said about an object of the kind [`Kind::HttpBody`].
    fn envelope(&self) -> Option<&Envelope> {
        None
    }

    /// Takes another name of content that has been handed over, such as a hard link.
    fn alias(&mut self, _member: &Member) -> Result<(), Fault> {
        Ok(())
    }

    /// The passwords to try on what is encrypted. They must never reach a name or a fault.
    fn passwords(&self) -> Passwords {
        Passwords::default()
    }

    /// Asks to spend this many hash rounds on deriving a key. An error says that the budget is used up.
    fn spend_on_key(&mut self, _rounds: u64) -> Result<(), Fault> {
        Ok(())
    }

    /// Takes a fault that may be the visitor's own request to stop.
    fn go_on_from(&mut self, fault: Fault) -> Result<(), Fault> {
        if fault == Fault::Stop {
            return Err(fault);
        }
        self.problem(fault);
        Ok(())
    }
}
