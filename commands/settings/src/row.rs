//! The description of one setting.

/// One row of the table. `S` is the struct that holds the values, which is built from the rows.
pub struct Row<S> {
    pub name: &'static str,
    /// Redis still accepts this older name.
    pub alias: Option<&'static str>,
    pub default: &'static str,
    pub help: &'static str,
    pub traits: Traits,
    pub(crate) get: fn(&S, &Self) -> String,
    pub(crate) set: fn(&mut S, &Self, &str) -> Result<(), String>,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Traits: u8 {
        /// The setting can be given at start only. This holds for every file that is written.
        const FIXED = 1;
        /// The value must not appear in logs, INFO, MONITOR or SLOWLOG.
        const SECRET = 1 << 1;
        /// The setting takes several words, and may be given several times at start.
        const LIST = 1 << 2;
        /// The setting has no effect, and is accepted for the sake of Redis's files and tools.
        const IGNORED = 1 << 3;
        /// CONFIG GET gives the setting only to those who ask for it by its exact name.
        const HIDDEN = 1 << 4;
        /// It would be unsafe to ignore this setting of Redis's, so it must stay empty.
        const REFUSED = 1 << 5;
    }
}

impl<S> Row<S> {
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<S> {
        [self.name].into_iter().chain(self.alias)
    }

    pub fn is(&self, traits: Traits) -> bool {
        self.traits.contains(traits)
    }

    pub fn get(&self, settings: &S) -> String {
        (self.get)(settings, self)
    }

    /// Replaces the value. The error says what is wrong, and never repeats a secret.
    pub fn set(&self, settings: &mut S, value: &str) -> Result<(), String> {
        (self.set)(settings, self, value)
    }

    pub(crate) const fn alias(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    pub(crate) const fn with(self, traits: Traits) -> Self {
        Self { traits: self.traits.union(traits), ..self }
    }
}
