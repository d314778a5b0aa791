//! Large transactions, replies and collections.
