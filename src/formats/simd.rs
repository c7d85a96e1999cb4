//! The loops over every byte that formats have, on vector instructions.

#![allow(unsafe_code)]
#![cfg_attr(not(target_arch = "x86_64"), allow(unused, clippy::ptr_arg))]

pub mod prefilter;
pub mod text;
