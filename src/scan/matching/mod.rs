//! Takes one object's own bytes through the engine, and keeps what must be read again.

pub mod md5s;
pub mod normalised;
pub mod object_scan;
pub mod partial_md5;
pub mod sites;
pub mod source;
pub mod spool;
pub mod view_scan;
