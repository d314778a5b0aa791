//! What the contenders have in common.

/// One member's causal broadcast with stability. Members are numbered from 0.
pub trait Middleware {
    type Message: Clone;

    fn new(own: usize, members: usize) -> Self;

    /// Tags a message and delivers it here.
    fn send(&mut self) -> Self::Message;

    /// Delivers all that the message allows, giving each sender and sequence number to
    /// `delivered`, and brings stability up to date.
    fn receive(&mut self, message: Self::Message, delivered: &mut impl FnMut(usize, u64));

    /// How many messages have become stable.
    fn stable_count(&self) -> u64;

    fn metadata_bytes(&self) -> usize;

    /// The number of counters that a message carries.
    fn dependencies(message: &Self::Message) -> usize;
}
