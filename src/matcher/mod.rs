//! Single-pattern streaming matchers.
