//! Compiled Lua code.

use mlua::RegistryKey;

/// A compiled function is held in Lua's registry, as mlua allows only a few thousand other handles.
pub struct Compiled {
    pub(super) function: RegistryKey,
    /// A script finds its keys and arguments in globals; a function gets them as parameters.
    pub(super) is_script: bool,
}
