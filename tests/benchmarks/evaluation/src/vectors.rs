//! The baseline: causal delivery and stability by version vectors (the thesis's algorithm 7).
//!
//! It has every advantage that a fixed group allows: members are array indexes, and the stable
//! vector is recomputed only in the columns whose minimum lay in the row that changed.

use std::collections::VecDeque;
use std::hint::black_box;

use crate::middleware::Middleware;

const WORD: usize = size_of::<u64>();

#[derive(Clone)]
pub struct Message {
    sender: usize,
    vector: Vec<u64>,
}

impl Message {
    fn is_ready(&self, delivered: &[u64]) -> bool {
        let (sender, vector) = (self.sender, &self.vector);
        vector[sender] == delivered[sender] + 1
            && vector.iter().zip(delivered).enumerate().all(|(k, (a, b))| a <= b || k == sender)
    }
}

pub struct Vectors<Q> {
    /// Links keep order, so a sender's counter tells a duplicate.
    received: Vec<u64>,
    waiting: Q,
    state: State,
}

/// What has been delivered, and what of it is stable.
pub struct State {
    own: usize,
    /// For each member, the vector of its last message. The own row is what was delivered here.
    matrix: Vec<Vec<u64>>,
    stable: Vec<u64>,
    /// For each column of the matrix, a row that holds its minimum.
    lowest_row: Vec<usize>,
    /// For each sender, its unstable messages with their places in the order of delivery.
    unstable: Vec<VecDeque<(u64, Message)>>,
    deliveries: u64,
}

impl<Q: Queue> Middleware for Vectors<Q> {
    type Message = Message;

    fn new(own: usize, members: usize) -> Self {
        let state = State {
            own,
            matrix: vec![vec![0; members]; members],
            stable: vec![0; members],
            lowest_row: vec![0; members],
            unstable: vec![VecDeque::new(); members],
            deliveries: 0,
        };
        Self { received: vec![0; members], waiting: Q::new(members), state }
    }

    fn send(&mut self) -> Message {
        let mut message = Message { sender: self.state.own, vector: self.state.delivered().into() };
        message.vector[message.sender] += 1;
        self.state.deliver(message.clone(), &mut |_, _| {});
        message
    }

    fn receive(&mut self, message: Message, delivered: &mut impl FnMut(usize, u64)) {
        if message.vector[message.sender] <= self.received[message.sender] {
            return;
        }
        self.received[message.sender] += 1;
        if message.is_ready(self.state.delivered()) {
            self.state.deliver(message, delivered);
            while self.waiting.pass(&mut self.state, delivered) {}
        } else {
            self.waiting.push(message);
        }
    }

    fn stable_count(&self) -> u64 {
        self.state.stable.iter().sum()
    }

    /// The words that section 8.3.1.2 of the thesis counts.
    fn metadata_bytes(&self) -> usize {
        let members = self.received.len();
        let unstable = (self.state.deliveries - self.stable_count()) as usize;
        WORD * ((members + unstable) * (members + 2) + self.waiting.len() * (members + 1))
    }

    fn dependencies(message: &Message) -> usize {
        message.vector.len()
    }
}

impl State {
    fn delivered(&self) -> &[u64] {
        &self.matrix[self.own]
    }

    fn deliver(&mut self, message: Message, delivered: &mut impl FnMut(usize, u64)) {
        let (own, sender) = (self.own, message.sender);
        self.matrix[own][sender] += 1;
        delivered(sender, message.vector[sender]);
        self.matrix[sender].copy_from_slice(&message.vector);
        self.deliveries += 1;
        self.unstable[sender].push_back((self.deliveries, message));

        let mut newly_stable = Vec::new();
        for column in 0..self.stable.len() {
            let row = self.lowest_row[column];
            if (row == sender || row == own) && self.matrix[row][column] > self.stable[column] {
                self.raise(column, &mut newly_stable);
            }
        }
        // The application hears of them in the order that they were delivered.
        newly_stable.sort_unstable_by_key(|&(place, _)| place);
        black_box(newly_stable);
    }

    fn raise(&mut self, column: usize, newly_stable: &mut Vec<(u64, Message)>) {
        let counters = self.matrix.iter().map(|row| row[column]);
        let (least, row) = counters.zip(0..).min().unwrap_or_default();
        newly_stable.extend(self.unstable[column].drain(..(least - self.stable[column]) as usize));
        (self.stable[column], self.lowest_row[column]) = (least, row);
    }
}

/// The messages that wait for their predecessors.
pub trait Queue {
    fn new(members: usize) -> Self;

    fn len(&self) -> usize;

    fn push(&mut self, message: Message);

    /// Delivers those that it finds ready in one pass. Returns whether there were any.
    fn pass(&mut self, state: &mut State, delivered: &mut impl FnMut(usize, u64)) -> bool;
}

/// The thesis's queue: one list, read through after every delivery.
pub struct Scanned(VecDeque<Message>);

impl Queue for Scanned {
    fn new(_members: usize) -> Self {
        Self(VecDeque::new())
    }

    fn len(&self) -> usize {
        self.0.len()
    }

    fn push(&mut self, message: Message) {
        self.0.push_back(message);
    }

    fn pass(&mut self, state: &mut State, delivered: &mut impl FnMut(usize, u64)) -> bool {
        let before = self.0.len();
        self.0.retain_mut(|message| {
            let is_ready = message.is_ready(state.delivered());
            if is_ready {
                let vector = std::mem::take(&mut message.vector);
                state.deliver(Message { sender: message.sender, vector }, delivered);
            }
            !is_ready
        });
        self.0.len() < before
    }
}

/// The usual refinement: only the oldest message of each sender can be ready.
pub struct PerSender {
    queues: Vec<VecDeque<Message>>,
    len: usize,
}

impl Queue for PerSender {
    fn new(members: usize) -> Self {
        Self { queues: vec![VecDeque::new(); members], len: 0 }
    }

    fn len(&self) -> usize {
        self.len
    }

    fn push(&mut self, message: Message) {
        self.len += 1;
        self.queues[message.sender].push_back(message);
    }

    fn pass(&mut self, state: &mut State, delivered: &mut impl FnMut(usize, u64)) -> bool {
        let before = self.len;
        for queue in self.queues.iter_mut().take_while(|_| before > 0) {
            if let Some(message) = queue.pop_front_if(|head| head.is_ready(state.delivered())) {
                self.len -= 1;
                state.deliver(message, delivered);
            }
        }
        self.len < before
    }
}
