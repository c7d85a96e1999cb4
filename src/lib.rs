//! A streaming virus-signature scanner.

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod daemon;
#[doc(hidden)]
pub mod engine;
#[doc(hidden)]
pub mod formats;
#[doc(hidden)]
pub mod load;
#[doc(hidden)]
pub mod matcher;
#[doc(hidden)]
pub mod object;
#[doc(hidden)]
pub mod os;
#[doc(hidden)]
pub mod scan;
#[doc(hidden)]
pub mod signature;
