//! The graph algorithm, as the server runs it.

use causeway_trcb::{Graph, Message, OriginId};

use crate::middleware::Middleware;

impl Middleware for Graph<()> {
    type Message = Message<()>;

    fn new(own: usize, members: usize) -> Self {
        Graph::new(OriginId(own as u64), (0..members as u64).map(OriginId))
    }

    fn send(&mut self) -> Message<()> {
        let message = self.tag(());
        self.deliver(&message);
        self.stabilize();
        message
    }

    fn receive(&mut self, message: Message<()>, delivered: &mut impl FnMut(usize, u64)) {
        Graph::receive(self, message);
        while let Some(ready) = self.pop_ready() {
            self.deliver(&ready);
            delivered(ready.dot.origin.0 as usize, ready.dot.seq);
        }
        self.stabilize();
    }

    fn stable_count(&self) -> u64 {
        self.stable().dots().map(|dot| dot.seq).sum()
    }

    fn metadata_bytes(&self) -> usize {
        Graph::metadata_bytes(self)
    }

    /// The dot stands for the sender's own entry in a vector.
    fn dependencies(message: &Message<()>) -> usize {
        message.context.len() + 1
    }
}
