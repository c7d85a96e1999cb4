//! Single-pattern streaming matchers.

pub mod kmp;
