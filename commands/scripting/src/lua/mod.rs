//! The Lua interpreter: a stock Lua 5.1 behind the sandbox in `sandbox.lua`.
//!
//! It knows nothing of the engine. A script's commands leave through the trait [`Commands`].

mod code;
mod from_reply;
mod interpreter;
mod modules;
mod native;
mod natives;
mod raw;
mod redis;
mod register;
mod to_reply;
mod watchdog;

pub use code::Compiled;
pub use interpreter::{Interpreter, Invocation, LazyInterpreter};
pub use redis::Commands;
pub use register::Functions;
pub use watchdog::Watchdog;
