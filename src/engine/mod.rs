//! Compiles signatures into a [`Database`], and matches streams against it.
//!
//! | Stage | Does |
//! |---|---|
//! | `compile` | Turns signatures into an image |
//! | `image` | Holds them, flat and shared |
//! | `pass` | Finds patterns in the bytes as they arrive, with the searches in `algorithms` |
//! | `rules` | Decides conditions from those matches |
//!
//! A [`Stream`] takes one object through the last two. `docs/architecture.md` has the reasons.

mod algorithms;
mod compile;
mod image;
pub mod limits;
mod outcome;
mod pass;
mod rules;
mod stream;
#[cfg(test)]
mod tests;

pub use algorithms::md5::Md5Queue;
pub use compile::{Builder, advise};
pub use image::database::Database;
pub use image::sections::Image;
pub use outcome::{Match, Needs, Outcome, Plan, Rejected};
pub use pass::digests::WholeMd5;
pub use stream::Stream;
