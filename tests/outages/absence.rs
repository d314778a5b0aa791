//! What an absent member costs the others.
