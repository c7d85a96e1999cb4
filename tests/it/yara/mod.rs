//! Tests of yara.
