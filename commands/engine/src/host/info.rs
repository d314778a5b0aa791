//! The text of INFO, to which both the engine and the host add lines.

use std::fmt::{Display, Write};

/// The text of INFO, as it is being written.
#[derive(Default)]
pub struct Info {
    pub text: String,
}

/// What the allocator and the system say of the process's memory, in bytes.
#[derive(Clone, Copy, Default)]
pub struct MemoryReport {
    /// This much was allocated before any data was loaded.
    pub startup: usize,
    pub allocated: usize,
    /// This is the size of the pages that hold what is allocated.
    pub active: usize,
    pub allocator_resident: usize,
    pub process_resident: usize,
}

impl Info {
    pub fn field(&mut self, name: &str, value: impl Display) {
        let start = self.text.len();
        let _ = write!(self.text, "{name}:{value}");
        if self.text[start..].contains(['\r', '\n']) {
            let line = self.text.split_off(start);
            self.text += &line.replace(['\r', '\n'], " ");
        }
        self.text += "\r\n";
    }

    /// Adds counts of what Redis does and Causeway never does, which monitoring tools expect.
    pub fn zeros(&mut self, names: &[&str]) {
        names.iter().for_each(|name| self.field(name, 0));
    }

    /// Adds a size, followed by its `_human` form.
    pub fn bytes(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        self.field(&format!("{name}_human"), human_bytes(bytes));
    }
}

pub(crate) fn human_bytes(bytes: usize) -> String {
    match (bytes.max(1).ilog2() / 10).min(4) as usize {
        0 => format!("{bytes}B"),
        power => format!(
            "{:.2}{}",
            bytes as f64 / (1u64 << (10 * power)) as f64,
            ["K", "M", "G", "T"][power - 1]
        ),
    }
}
