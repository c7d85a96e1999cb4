//! A signature as it is stored: its condition, over patterns that are now ids.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::signature::probe::Probe;
use crate::signature::{Condition, Retype};

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct RuleRecord {
    /// The blob of its [`Rule`].
    pub rule: u32,
    /// The blob of its `Info`.
    pub info: u32,
    /// Its target, by index in the image's list.
    pub target: u16,
    /// The classes of object that it can match, a bit each.
    pub classes: u8,
    /// Whether it can be certain before the object ends.
    pub may_be_early: u8,
}

#[derive(Serialize, Deserialize)]
pub struct Rule {
    /// By the indices that the condition uses.
    pub slots: Vec<Slot>,
    pub condition: Condition,
    pub retype: Option<Retype>,
}

#[derive(Serialize, Deserialize)]
pub enum Slot {
    Unused,
    Pattern(u32),
    Probe(Box<ProbeSlot>),
}

#[derive(Serialize, Deserialize)]
pub struct ProbeSlot {
    pub trigger: Condition,
    pub probe: Probe,
    /// The count past which the signature does not care.
    pub need: u64,
}
