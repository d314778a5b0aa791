//! The persistence commands.

use crate::table::Command;

pub const COMMANDS: &[Command] = &[];
