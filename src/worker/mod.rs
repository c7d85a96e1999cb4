//! The one way in which the command line and the daemon have bytes examined: in confined processes.
//!
//! Catching panics does not stop a failed allocation, a stack overflow or an endless loop, and the
//! decoders are other people's code. So the process that holds the sockets and the privileges, the
//! *supervisor*, parses no scanned byte. It passes descriptors to *workers*, which are this program
//! again. A worker scans one object at a time, so when it dies or hangs, one object is to blame.
//!
//! | Part | Job |
//! |---|---|
//! | `supervisor`, `entry`, `tree`, `upload`, `resume` | The ways in, and what is tried again after a `failure` |
//! | `budget`, `pool`, `slots` | Share out workers, memory and spool space |
//! | `session`, `clock` | See one job through one worker, under a deadline |
//! | `process`, `protocol`, `image` | Start a worker, talk to it, and give it the signatures |
//! | `runtime` | Waits, so that threads and async tasks run the same code |
//! | `child` | What runs inside a worker |

mod budget;
mod child;
mod clock;
mod confinement;
mod entry;
mod failure;
mod image;
mod object;
mod pool;
mod process;
mod protocol;
mod resume;
mod runtime;
mod session;
mod slots;
mod stream;
mod supervisor;
#[cfg(test)]
mod tests;
mod tree;
mod upload;

pub use budget::{Budget, BudgetSettings, LARGE_BYTES};
pub use confinement::Mechanism;
pub use failure::Loss;
pub use pool::Pool;
pub use process::serve_if_worker;
pub use resume::Resume;
pub use runtime::{Awaited, Runtime};
pub use supervisor::Supervisor;
pub use tree::{FileHooks, OpenFile};
pub use upload::Upload;
