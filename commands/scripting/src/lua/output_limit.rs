//! The limit on what is built from a script's values outside Lua's own memory.

use mlua::Lua;

/// Rust builds at most this many bytes from Lua values. Those can share parts, and so be far
/// smaller than what is built.
#[derive(Clone, Copy)]
pub struct OutputLimit(pub usize);

impl OutputLimit {
    pub fn of(lua: &Lua) -> Self {
        lua.app_data_ref().map_or(Self(0), |limit| *limit)
    }

    pub fn check(self, bytes: usize) -> mlua::Result<()> {
        if bytes > self.0 { Err(mlua::Error::MemoryError(String::new())) } else { Ok(()) }
    }
}
