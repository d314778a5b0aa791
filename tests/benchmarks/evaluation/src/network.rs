//! When each member sends and receives, drawn as in section 8.1 of the thesis.
//!
//! The schedule is fixed before any algorithm runs, so all contenders meet the same one.

use std::fmt;

use fastrand::Rng;

use crate::middleware::Middleware;

/// Latency is a base times one plus a Weibull sample, of shape 2 and this scale.
const WEIBULL_SCALE: f64 = 0.15;
const WEIBULL_MEAN: f64 = 0.1329;
const MAX_INTERVALS: f64 = 4.0;
const SLOW_FACTOR: f64 = 10.0;

#[derive(Clone, Copy)]
pub enum Workload {
    /// Each member sends this many milliseconds apart on average (experiment 2).
    Every(u32),
    /// The group as a whole sends 128 messages a second (experiment 3).
    ConstantTotal,
}

impl fmt::Display for Workload {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Every(ms) => write!(formatter, "every {ms} ms"),
            Self::ConstantTotal => write!(formatter, "128 a second in all"),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Scenario {
    pub members: usize,
    pub messages_each: usize,
    pub workload: Workload,
    /// Slows the link between members 0 and 1.
    pub slow_link: bool,
}

/// Messages are numbered in the order that they are sent.
#[derive(Clone, Copy)]
pub enum Event {
    Send,
    Receive(usize),
}

pub struct Network {
    /// The sender of each message.
    senders: Vec<usize>,
    /// What happens at each member, in order.
    pub events: Vec<Vec<Event>>,
}

impl Network {
    pub fn new(scenario: Scenario, seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let sends = scenario.sends(random);
        let events = (0..scenario.members).map(|member| scenario.events_at(member, &sends, random));
        Self { events: events.collect(), senders: sends.iter().map(|&(_, by)| by).collect() }
    }

    /// Runs every member until its last send, and returns all messages.
    pub fn messages<M: Middleware>(&self) -> Vec<M::Message> {
        let size = self.events.len();
        let mut members: Vec<_> =
            (0..size).map(|own| (M::new(own, size), self.events[own].iter())).collect();
        let mut messages: Vec<M::Message> = Vec::new();
        for &sender in &self.senders {
            let (member, events) = &mut members[sender];
            while let Some(&Event::Receive(number)) = events.next() {
                member.receive(messages[number].clone(), &mut |_, _| {});
            }
            messages.push(member.send());
        }
        messages
    }
}

impl Scenario {
    /// The time in milliseconds and the sender of each message, in order.
    fn sends(self, random: &mut Rng) -> Vec<(f64, usize)> {
        let mean_ms = match self.workload {
            Workload::Every(ms) => f64::from(ms),
            Workload::ConstantTotal => 1000.0 * self.members as f64 / 128.0,
        };
        let mut sends = Vec::new();
        for member in 0..self.members {
            let mut at_ms = 0.0;
            for _ in 0..self.messages_each {
                at_ms += mean_ms * exponential(random).min(MAX_INTERVALS);
                sends.push((at_ms, member));
            }
        }
        sends.sort_by(|a, b| a.0.total_cmp(&b.0));
        sends
    }

    fn events_at(self, member: usize, sends: &[(f64, usize)], random: &mut Rng) -> Vec<Event> {
        let mut last_arrival_ms = vec![0f64; self.members];
        let mut events = Vec::new();
        for (number, &(sent_ms, sender)) in sends.iter().enumerate() {
            if sender == member {
                events.push((sent_ms, Event::Send));
            } else {
                // Like TCP, a link keeps order.
                let last_ms = &mut last_arrival_ms[sender];
                *last_ms = last_ms.max(sent_ms + self.latency_ms([sender, member], random));
                events.push((*last_ms, Event::Receive(number)));
            }
        }
        events.sort_by(|a, b| a.0.total_cmp(&b.0));
        events.into_iter().map(|(_, event)| event).collect()
    }

    fn latency_ms(self, ends: [usize; 2], random: &mut Rng) -> f64 {
        let mean_ms = match self.workload {
            Workload::Every(_) => 10.0,
            Workload::ConstantTotal => 31.0,
        };
        let weibull = WEIBULL_SCALE * exponential(random).sqrt().min(3.0);
        match ends {
            [0, 1] | [1, 0] if self.slow_link => SLOW_FACTOR * mean_ms,
            _ => mean_ms * (1.0 + weibull) / (1.0 + WEIBULL_MEAN),
        }
    }
}

/// Has a mean of 1.
fn exponential(random: &mut Rng) -> f64 {
    -(1.0 - random.f64()).ln()
}
