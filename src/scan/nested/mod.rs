//! Descends into containers, within the limits, and collects what is found on the way.

pub mod context;
pub mod descent;
pub mod keys;
pub mod members;
pub mod meter;
pub mod reader;
