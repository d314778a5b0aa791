//! Why a user may not run a request, and how that is put to it.

use std::fmt;

use causeway_resp::{Error, excerpt};

use crate::rows::Row;

/// Denials are ordered by how far the request got. Of a user's selectors, the one that let it get
/// furthest gives the reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Denial<'a> {
    Command,
    Key {
        at: usize,
        key: &'a [u8],
    },
    Channel {
        nth: usize,
        channel: &'a [u8],
    },
    /// This option of SORT may read any key. Redis treats that as an error of the command, so it
    /// is in neither ACL LOG nor ACL DRYRUN.
    SortLookup(&'static str),
}

/// A denial as its client hears it, without the name of the key or the channel.
pub(crate) struct Refusal {
    code: &'static str,
    reason: String,
}

impl Denial<'_> {
    /// Returns the full reason, for an administrator.
    pub fn explain(self, user: &str, row: &Row) -> String {
        let what = match self {
            Self::Command => format!("run the '{}' command", row.full_name),
            Self::Key { key, .. } => format!("access the '{}' key", excerpt(key)),
            Self::Channel { channel, .. } => format!("access the '{}' channel", excerpt(channel)),
            Self::SortLookup(option) => {
                return format!(
                    "{option} option of SORT denied due to insufficient ACL permissions."
                );
            }
        };
        format!("User {user} has no permissions to {what}")
    }

    pub(super) fn refusal(self, user: &str, row: &Row) -> Refusal {
        let (code, reason) = match self {
            Self::Command => ("NOPERM", self.explain(user, row)),
            Self::Key { .. } => ("NOPERM", "No permissions to access a key".into()),
            Self::Channel { .. } => ("NOPERM", "No permissions to access a channel".into()),
            Self::SortLookup(_) => ("ERR", self.explain(user, row)),
        };
        Refusal { code, reason }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::new(format!("{} {}", refusal.code, refusal.reason))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.reason)
    }
}
