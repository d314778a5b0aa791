//! What a running script needs of the world outside the engine.

/// A running script reaches the clock and the log through this, without its caller.
pub trait Surroundings: Send + Sync {
    /// Reads the wall clock.
    fn now_us(&self) -> u64;

    /// Writes a script's line to the log. Levels go from 0 for debug to 3 for a warning.
    fn log(&self, _level: u8, _text: &str) {}
}
