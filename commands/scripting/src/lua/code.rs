//! Compiled Lua code.

use super::raw::Kept;

pub struct Compiled {
    pub(super) function: Kept,
    /// A script finds its keys and arguments in globals; a function gets them as parameters.
    pub(super) is_script: bool,
}
