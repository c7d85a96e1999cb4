//! Finds wrapped content wherever it sits in an object, which is called the host here.
//!
//! A [`Search`] sees the host's bytes once and gives the [`Site`]s where something starts. Each is
//! judged from a fixed number of bytes around it, so chunking cannot change the answer. After the
//! pass, [`open`] reads a site. Programs and databases are full of magic numbers, so a site is a
//! guess: what does not open is no damage.

mod around;
mod base64;
mod candidates;
mod confirm;
mod documents;
mod headers;
mod mime;
mod open;
pub mod programs;
mod site;
mod slack;
mod stream;
#[cfg(test)]
mod tests;
mod uuencode;

pub use self::base64::is_base64_text;
pub use open::open;
pub use site::{Content, Evidence, HEADER_BYTES, Site};
pub(super) use slack::Slack;
pub use stream::{AHEAD, BEHIND, Search, Window, has_site};

use crate::object::Kind;

/// Whether an object of this kind is searched. The readers of the others hand over every byte that
/// could wrap anything, and it is searched there.
pub fn is_host(kind: Kind) -> bool {
    use Kind::*;
    !matches!(
        kind,
        Gzip | Bzip2
            | Xz
            | Zstd
            | Lz4
            | Lzip
            | Arj
            | Lha
            | Tar
            | Cpio
            | Ar
            | Rpm
            | Mail
            | FormData
            | HttpBody
    )
}
