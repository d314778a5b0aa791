//! The mesh commands.

use crate::table::Command;

pub const COMMANDS: &[Command] = &[];
