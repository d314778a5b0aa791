//! What an outage does to applications: a member down, a cut healing, a wrong clock, a large write.

mod absence;
mod clocks;
mod expiry;
mod healing;
mod large;
mod merge_rules;
mod scripts;
