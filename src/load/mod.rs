//! From signature sources to a compiled database.
