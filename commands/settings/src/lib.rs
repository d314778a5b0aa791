//! Every setting, under Redis's name where Redis has one.
//!
//! One table gives each setting's name, type, default and rules. It drives [`Settings`], CONFIG GET
//! and SET, the flags, the file, the environment and the reference in the manual.

mod ignored;
mod lookup;
mod row;
mod save;
mod syntax;
mod table;
mod values;

pub use row::{Row, Traits};
pub use save::{SaveRule, SaveRules};
pub use table::{Setting, Settings};
pub use values::*;

#[cfg(test)]
mod tests;
