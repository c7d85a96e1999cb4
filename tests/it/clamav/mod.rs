//! Tests of clamav.
