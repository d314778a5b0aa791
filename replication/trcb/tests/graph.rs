//! The graph alone, against version vectors, on a network that reorders and repeats.

use causeway_trcb::{Dot, Graph, Message, OriginId, Phantom, Vector};

enum Packet {
    /// The body is the true causal past.
    Message(Message<Vector>),
    Phantom(Phantom),
}

struct Network {
    graphs: Vec<Graph<Vector>>,
    in_flight: Vec<(usize, Packet)>,
    random: fastrand::Rng,
}

impl Network {
    fn new(members: u64, seed: u64) -> Self {
        let origins = || (1..=members).map(OriginId);
        let graphs = origins().map(|own| Graph::new(own, origins())).collect();
        Self { graphs, in_flight: Vec::new(), random: fastrand::Rng::with_seed(seed) }
    }

    fn send(&mut self, from: usize) -> Message<Vector> {
        let graph = &mut self.graphs[from];
        let message = graph.tag(graph.delivered().clone());
        assert_eq!(*graph.deliver(&message), message.body);
        self.post(from, || Packet::Message(message.clone()));
        message
    }

    fn send_phantom(&mut self, from: usize) {
        let phantom = self.graphs[from].phantom();
        self.post(from, || Packet::Phantom(phantom.clone()));
    }

    fn post(&mut self, from: usize, packet: impl Fn() -> Packet) {
        for to in (0..self.graphs.len()).filter(|&to| to != from) {
            for _ in 0..1 + usize::from(self.random.u8(..10) == 0) {
                self.in_flight.push((to, packet()));
            }
        }
    }

    fn carry_one(&mut self) {
        let (to, packet) = self.in_flight.swap_remove(self.random.usize(..self.in_flight.len()));
        self.carry(to, packet);
    }

    fn carry(&mut self, to: usize, packet: Packet) {
        let graph = &mut self.graphs[to];
        match packet {
            Packet::Message(message) => drop(graph.receive(message)),
            Packet::Phantom(phantom) => graph.receive_phantom(phantom),
        }
        while let Some(message) = graph.pop_ready() {
            assert!(!graph.delivered().contains(message.dot), "delivered twice");
            assert!(graph.delivered().covers(&message.body), "delivered early");
            assert!(message.body.covers(graph.stable()), "stable too early");
            assert_eq!(*graph.deliver(&message), message.body, "wrong tag");
        }
        graph.stabilize();
    }

    fn drain(&mut self) {
        while !self.in_flight.is_empty() {
            self.carry_one();
        }
    }

    fn run(&mut self, messages: usize) {
        for _ in 0..messages {
            let from = self.random.usize(..self.graphs.len());
            if self.random.u8(..4) == 0 {
                self.send_phantom(from);
            }
            self.send(from);
            for _ in 0..self.random.usize(..=self.in_flight.len()) {
                self.carry_one();
            }
        }
    }

    fn assert_quiet_after_phantoms(&mut self) {
        self.drain();
        (0..self.graphs.len()).for_each(|from| self.send_phantom(from));
        self.drain();
        for graph in &self.graphs {
            assert_eq!(graph.delivered(), self.graphs[0].delivered());
            assert_eq!(graph.stable(), graph.delivered());
        }
    }
}

#[test]
fn tags_are_exact_and_stability_is_safe() {
    for seed in 0..100 {
        let mut network = Network::new(2 + seed % 6, seed);
        network.run(80);
        network.assert_quiet_after_phantoms();
    }
}

#[test]
fn tags_stay_exact_past_the_range_of_the_remembered_pasts() {
    let mut network = Network::new(3, 1);
    for _ in 0..2 {
        for _ in 0..32_740 {
            network.send(0);
            network.drain();
        }
        network.run(300);
    }
    network.assert_quiet_after_phantoms();
}

#[test]
fn a_group_of_128_converges() {
    let mut network = Network::new(128, 1);
    network.run(16);
    network.assert_quiet_after_phantoms();
}

#[test]
fn a_context_names_only_direct_predecessors() {
    let mut network = Network::new(4, 1);
    network.send(0);
    network.drain();
    let concurrent = [network.send(1).dot, network.send(2).dot];
    network.drain();
    assert_eq!(network.send(3).context, Vector::from_iter(concurrent));
    assert_eq!(network.send(3).context, Vector::default());
}

#[test]
fn messages_alone_make_their_past_stable() {
    let mut network = Network::new(3, 1);
    for from in 0..3 {
        network.send(from);
        network.drain();
    }
    // The second origin has not yet shown that it has the third's message.
    let stable = [1, 2].map(|origin| Dot { origin: OriginId(origin), seq: 1 });
    assert_eq!(*network.graphs[0].stable(), Vector::from_iter(stable));
}

#[test]
fn an_absent_member_does_not_grow_the_graph_without_bound() {
    let mut network = Network::new(4, 1);
    let mut missed = Vec::new();
    let mut sizes = Vec::new();
    for turn in 0..90_000 {
        let message = network.send(turn % 3);
        network.in_flight.retain(|(to, _)| *to != 3);
        network.drain();
        missed.push(message);
        if turn % 10_000 == 9_999 {
            sizes.push(network.graphs[0].metadata_bytes());
        }
    }
    assert!(sizes[1] - sizes[0] > 100_000 && sizes[8].abs_diff(sizes[7]) < 100, "{sizes:?}");
    // It speaks at points before and after messages became opaque, and its tags are still exact.
    for (turn, message) in missed.into_iter().enumerate() {
        network.carry(3, Packet::Message(message));
        if turn % 10_000 == 0 {
            network.send(3);
        }
    }
    network.assert_quiet_after_phantoms();
}
