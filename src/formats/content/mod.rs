//! File typing, executable layout and normalised views.
