//! Deletes that race other writes, and commands that move whole collections.
