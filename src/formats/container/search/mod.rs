//! Finds wrapped content wherever it sits.

#![allow(dead_code)]

mod headers;

pub use headers::Evidence;
