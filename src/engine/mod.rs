//! Compiles signatures into a [`Database`], and matches streams against it.

#![allow(unused_variables, dead_code)]

pub mod evidence;
pub mod expr;
pub mod probe;

use crate::object::{Kind, Layout, Object, Source, Unexamined, View};
use crate::signature::{Entry, Info, Release, Signature};

/// Why an entry cannot be compiled, as a sentence for its author.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Rejected(pub String);

/// Compiles entries, one at a time, into an image.
#[derive(Default)]
pub struct Builder;

impl Builder {
    /// Adds an entry. A rejected one leaves the builder as it was.
    pub fn add(&mut self, entry: Entry) -> Result<(), Rejected> {
        unimplemented!()
    }
    /// The flat, position-independent image of everything added.
    pub fn into_image(self) -> Result<Vec<u8>, Rejected> {
        unimplemented!()
    }
}

/// Sentences about patterns that will be slow or match too much, each with the pattern's index.
pub fn advise(signature: &Signature) -> Vec<(usize, String)> {
    unimplemented!()
}

/// Compiled signatures: immutable, shared, cheap to clone.
#[derive(Clone)]
pub struct Database;

/// What must be kept of an object so that `finish` can read it again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs {
    /// How many of its first bytes; `u64::MAX` for all of it.
    pub head: u64,
    /// How many of its last bytes.
    pub tail: u64,
    /// Whether `finish` wants its layout.
    pub layout: bool,
    /// Whether that layout should have the import hash.
    pub import_hash: bool,
}

impl Database {
    /// Opens an image (a `Vec<u8>` or a mapping; 8-byte aligned). Checks its version and structure, not a checksum.
    pub fn from_image(image: impl AsRef<[u8]> + Send + Sync + 'static) -> Result<Self, Rejected> {
        unimplemented!()
    }
    /// How many signatures it holds.
    pub fn signature_count(&self) -> u64 {
        unimplemented!()
    }
    /// The ClamAV containers it was made from.
    pub fn releases(&self) -> &[Release] {
        unimplemented!()
    }
    /// Whether any signature applies to this view of this kind.
    pub fn wants(&self, kind: Kind, view: View) -> bool {
        unimplemented!()
    }
    /// What a `Plan::OnePass` stream over such an object needs at `finish`.
    pub fn needs(&self, kind: Kind, view: View) -> Needs {
        unimplemented!()
    }
    /// Starts an object. `head` is its first bytes (64 are plenty, none is allowed), only as a hint: feed them too.
    pub fn stream(&self, object: Object, head: &[u8], plan: Plan) -> Stream {
        unimplemented!()
    }
    /// Matches an object that can be read at will, by the fastest route.
    pub fn match_source(&self, object: Object, source: &dyn Source, layout: Option<&Layout>) -> Outcome {
        unimplemented!()
    }
}

/// Whether `finish` may read the whole object again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    /// It may. The pass looks only for each signature's rarest patterns, which is much faster.
    Reread,
    /// It may read only what [`Needs`] names. The pass follows every pattern.
    OnePass,
}

/// The matching state of one object. `Send + Clone + 'static`.
#[derive(Clone)]
pub struct Stream;

/// A signature that matched.
#[derive(Clone, Debug, PartialEq)]
pub struct Match {
    /// The signature.
    pub info: Info,
    /// Where the match starts, if one place applies.
    pub offset: Option<u64>,
}

/// What matching one object came to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// Every signature that matched, in the order they became certain; the same at any chunking.
    pub matches: Vec<Match>,
    /// What could not be decided.
    pub unexamined: Vec<Unexamined>,
    /// Whether the object is allow-listed by digest. Then the lists are empty, and what was found in its views and members is to be dropped too.
    pub allowed: bool,
}

impl Stream {
    /// Matches the next bytes.
    pub fn feed(&mut self, bytes: &[u8]) {
        unimplemented!()
    }
    /// How many bytes were fed.
    pub fn position(&self) -> u64 {
        unimplemented!()
    }
    /// The matches that no further bytes can undo: a prefix of what `finish` will give under `Plan::OnePass`. Cheap when nothing new has matched.
    pub fn certain(&mut self) -> &[Match] {
        unimplemented!()
    }
    /// Ends the object. `source.size()` must be the number of bytes fed.
    pub fn finish(self, source: &dyn Source, layout: Option<&Layout>) -> Outcome {
        unimplemented!()
    }
}
