//! How a command is described. Each layer above adds tables of its own in these terms.

mod category;
mod command;
mod keys;

use std::convert::Infallible;

pub use category::Categories;
pub use command::{Command, Flags, Handler, Keys, Rule};
pub use keys::{Access, KeyUse};

/// Commands that share a group in COMMAND DOCS and their ACL categories.
pub struct Family<Control: 'static = Infallible> {
    pub group: &'static str,
    pub categories: Categories,
    pub commands: &'static [Command<Control>],
}

impl<Control> Family<Control> {
    pub const fn new(
        group: &'static str,
        categories: Categories,
        commands: &'static [Command<Control>],
    ) -> Self {
        Self { group, categories, commands }
    }
}
