//! The one way in which the command line and the daemon have bytes examined.

mod supervisor;
mod tree;

pub use supervisor::{Resume, Supervisor, Upload};
pub use tree::NoHooks;
#[allow(unused_imports)]
pub use tree::{FileHooks, OpenFile};
