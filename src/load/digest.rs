//! Names a set of compiled signatures, for those who keep its verdicts.

/// What a verdict depends on, as far as the signatures go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest {
    /// A hash of the compiled image. Sources that were only touched, or came through a pipe, are judged rightly.
    pub image: u64,
    pub reads_path: bool,
    pub reads_clock: bool,
}
