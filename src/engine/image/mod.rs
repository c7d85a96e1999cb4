//! The compiled signatures: one flat image that is cached, mapped and shared between threads.

pub mod catalog;
pub mod database;
pub mod formula;
pub mod hashes;
pub mod matcher;
pub mod pattern_set;
pub mod rule;
pub mod sections;
