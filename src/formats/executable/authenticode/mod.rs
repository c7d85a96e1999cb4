//! Authenticode, the signatures in a PE file's certificate table. Reading them is cheap; checking them is
//! a separate step, in `verify`.

mod certificate;
mod der;
#[cfg(feature = "yara")]
mod keys;
mod names;
mod signature;
mod signed_data;
mod verify;

pub use certificate::{Certificate, Name};
pub use names::name_of;
pub use signature::{Countersignature, Signature, certificate_table, signatures};
pub use signed_data::SignedData;
pub use verify::Verifier;
