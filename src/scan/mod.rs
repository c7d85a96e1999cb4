//! One object to one verdict.
