//! The bitmap commands.

use crate::table::Command;

pub const COMMANDS: &[Command] = &[];
