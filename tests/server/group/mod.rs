//! Three real processes on loopback: conflicts, races, and who is let in as a peer.

mod admission;
mod config;
mod documents;
mod edits;
mod racing;
mod scripts;
mod sketches;
mod timelines;
mod wire;
