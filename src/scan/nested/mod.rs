//! Descends into containers, within the limits, and collects what is found on the way.

pub mod context;
mod coverage;
pub mod descent;
mod found;
mod guess;
pub mod helpers;
mod host;
pub mod keys;
pub mod members;
pub mod meter;
mod metered;
pub mod reader;
