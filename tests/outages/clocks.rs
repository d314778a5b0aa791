//! Wrong clocks, and slow commands that must not look like them.
