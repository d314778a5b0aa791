//! The sorted_set commands.

use crate::table::Command;

pub const COMMANDS: &[Command] = &[];
