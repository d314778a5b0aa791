//! Users, passwords and permissions. Each member has its own, under those of its group.
//!
//! A user never changes in place. ACL SETUSER installs a new one, and sessions notice that the
//! version of the list has changed, so checking a command takes no lock.

mod denial;
mod file;
mod group;
mod log;
mod selector;
mod user;
mod users;

pub(crate) use self::denial::{Denial, Refusal};
pub(crate) use self::log::Reason;
pub(crate) use self::user::{DEFAULT_USER, User};
pub(crate) use self::users::Users;
