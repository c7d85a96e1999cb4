//! The reader for YARA rules.
