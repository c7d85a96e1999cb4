//! What every syntax is read into, and the sink that readers write to.

mod byte_set;
mod condition;
mod node;
mod password;
mod pattern;
mod record;
mod sink;

pub use byte_set::ByteSet;
pub use condition::Condition;
pub use node::{Look, Node};
pub use password::Password;
pub use pattern::{Anchor, Base, BytePattern, Counting, Pattern};
pub use record::{
    Allow, Digest, HashScope, HashSignature, Info, MetaValue, Origin, Release, Retype, Severity, Signature,
    Target,
};
pub use sink::{Entry, Level, Place, Problem, Sink};
