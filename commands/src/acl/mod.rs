//! The acl commands.

use crate::table::Command;

pub const COMMANDS: &[Command] = &[];
