//! Decides each signature's condition from what the pass found, reading again only where it must.

pub mod decide;
pub mod evaluate;
pub mod expr;
pub mod match_state;
pub mod probe;
pub mod second_pass;
pub mod subject;
