//! The clients that wait on, watch or subscribe to what operations do.

use causeway_polog::Op;

use crate::settings::Settings;

#[derive(Default)]
pub struct Audience {}

impl Audience {
    /// Called after each operation is applied, local or delivered.
    pub fn observe(&mut self, _op: &Op, _settings: &Settings) {}
}
