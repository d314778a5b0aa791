//! Healing after both sides of a cut have edited the same keys.
