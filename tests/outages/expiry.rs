//! Expiry, eviction and late messages while a member is down.
