//! Readers for ClamAV's formats.
