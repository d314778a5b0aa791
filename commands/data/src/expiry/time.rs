//! How commands spell a deadline, and the conditions on changing one.

use causeway_resp::{Args, Error};

/// A unit of time, counted from now or from the Unix epoch.
#[derive(Clone, Copy)]
pub struct Scale {
    unit_ms: u64,
    is_relative: bool,
}

impl Scale {
    pub const SECONDS: Self = Self { unit_ms: 1000, is_relative: true };
    pub const MILLISECONDS: Self = Self { unit_ms: 1, is_relative: true };
    pub const UNIX_SECONDS: Self = Self { unit_ms: 1000, is_relative: false };
    pub const UNIX_MILLISECONDS: Self = Self { unit_ms: 1, is_relative: false };

    /// Returns the deadline that `time` stands for, or `None` on overflow.
    pub fn deadline_ms(self, time: i64, now_ms: u64) -> Option<i64> {
        time.checked_mul(self.unit_ms as i64)?.checked_add_unsigned(self.origin_ms(now_ms))
    }

    pub fn invalid_time(args: &Args) -> Error {
        Error::new(format!("ERR invalid expire time in '{}' command", args.name()))
    }

    /// Converts a key's deadline to the number that TTL shows.
    pub fn rounded(self, deadline_ms: u64, now_ms: u64) -> i64 {
        self.rounded_down(deadline_ms.saturating_add(self.unit_ms / 2), now_ms)
    }

    /// Converts a field's deadline to the number that HTTL shows.
    pub fn rounded_up(self, deadline_ms: u64, now_ms: u64) -> i64 {
        self.rounded_down(deadline_ms.saturating_add(self.unit_ms - 1), now_ms)
    }

    fn rounded_down(self, deadline_ms: u64, now_ms: u64) -> i64 {
        let time = deadline_ms.saturating_sub(self.origin_ms(now_ms)) / self.unit_ms;
        time.try_into().unwrap_or(i64::MAX)
    }

    fn origin_ms(self, now_ms: u64) -> u64 {
        if self.is_relative { now_ms } else { 0 }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Condition {
    Unset,
    Set,
    Later,
    Sooner,
}

impl Condition {
    pub const KEYWORDS: &[(&str, Self)] =
        &[("nx", Self::Unset), ("xx", Self::Set), ("gt", Self::Later), ("lt", Self::Sooner)];

    /// Having no deadline counts as having the latest.
    pub fn holds(self, old_ms: Option<u64>, new_ms: i64) -> bool {
        let (old_ms, new_ms) = (old_ms.map(i128::from), i128::from(new_ms));
        match self {
            Self::Unset => old_ms.is_none(),
            Self::Set => old_ms.is_some(),
            Self::Later => old_ms.is_some_and(|old_ms| new_ms > old_ms),
            Self::Sooner => old_ms.is_none_or(|old_ms| new_ms < old_ms),
        }
    }
}
