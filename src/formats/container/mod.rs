//! Container readers.
