//! ACL categories, derived from a command's family and flags.

use super::Flags;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
        const JSON = 1 << 21;
        const BLOOM = 1 << 22;
        const CMS = 1 << 23;
    }
}

impl Categories {
    pub fn of(family: Categories, flags: Flags) -> Self {
        let mut all = family;
        let has = |any_of| flags.intersects(any_of);
        all.set(Self::READ, has(Flags::READONLY) && !all.contains(Self::SCRIPTING));
        all.set(Self::WRITE, has(Flags::WRITE));
        all.set(Self::PUBSUB, has(Flags::PUBSUB));
        all.set(Self::ADMIN, has(Flags::ADMIN));
        all.set(Self::DANGEROUS, has(Flags::ADMIN | Flags::DANGEROUS));
        all.set(Self::BLOCKING, has(Flags::BLOCKING));
        all | if has(Flags::FAST) { Self::FAST } else { Self::SLOW }
    }

    /// Returns the category of this name, in any letter case.
    pub fn named(name: &[u8]) -> Option<Self> {
        Self::from_name(&str::from_utf8(name).ok()?.to_uppercase())
    }

    pub fn names(self) -> Vec<String> {
        self.iter_names().map(|(name, _)| name.to_lowercase()).collect()
    }
}
