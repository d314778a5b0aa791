//! Starts Causeway processes on loopback for tests.
