//! Takes the figures of one contender on one network.
//!
//! The whole group runs once to make the messages. The two members at the ends of the slow link
//! then run again, each alone, so that the others do not share their caches while they are timed.

use std::fmt;

use rustix::time::{ClockId, clock_gettime};

use crate::middleware::Middleware;
use crate::network::{Event, Network};

const MEASURED_MEMBERS: [usize; 2] = [0, 1];
/// Each time is the least of this many runs.
const REPEATS: usize = 3;

pub struct Figures {
    pub mean_dependencies: f64,
    pub max_dependencies: usize,
    pub median_kb: f64,
    pub peak_kb: f64,
    /// From a receipt to each delivery that it allows.
    pub delivery_us: f64,
    pub max_delivery_us: f64,
    /// From a receipt until the messages that it makes stable are known to be.
    pub stability_us: f64,
    /// All the work, per message received.
    pub cost_us: f64,
}

#[derive(Default)]
struct Samples {
    kilobytes: Vec<f64>,
    delivery_us: Vec<f64>,
    stability_us: Vec<f64>,
    receipt_us: Vec<f64>,
}

pub fn measure<M: Middleware>(network: &Network) -> Figures {
    let messages = network.messages::<M>();
    let run = |_| {
        let (mut samples, stopwatch) = (Samples::default(), &mut Stopwatch::calibrated());
        for member in MEASURED_MEMBERS {
            samples.replay::<M>(network, member, &messages, stopwatch);
        }
        samples
    };
    let mut samples = (0..REPEATS).map(run).reduce(Samples::least).unwrap_or_default();
    let dependencies = messages.iter().map(M::dependencies);
    Figures {
        mean_dependencies: dependencies.clone().sum::<usize>() as f64 / messages.len() as f64,
        max_dependencies: dependencies.max().unwrap_or(0),
        median_kb: quantile(&mut samples.kilobytes, 0.5),
        peak_kb: quantile(&mut samples.kilobytes, 1.0),
        delivery_us: quantile(&mut samples.delivery_us, 0.5),
        max_delivery_us: quantile(&mut samples.delivery_us, 1.0),
        stability_us: quantile(&mut samples.stability_us, 0.5),
        cost_us: samples.receipt_us.iter().sum::<f64>() / samples.receipt_us.len() as f64,
    }
}

impl Samples {
    fn replay<M: Middleware>(
        &mut self,
        network: &Network,
        own: usize,
        messages: &[M::Message],
        stopwatch: &mut Stopwatch,
    ) {
        let mut member = M::new(own, network.events.len());
        self.delivery_us.reserve(messages.len());
        for &event in &network.events[own] {
            let Event::Receive(number) = event else {
                member.send();
                self.kilobytes.push(member.metadata_bytes() as f64 / 1000.0);
                continue;
            };
            let (message, stable_before) = (messages[number].clone(), member.stable_count());
            stopwatch.restart();
            member.receive(message, &mut |_, _| self.delivery_us.push(stopwatch.read_us()));
            let took_us = stopwatch.read_us();
            self.receipt_us.push(took_us);
            self.stability_us.extend((stable_before..member.stable_count()).map(|_| took_us));
        }
    }

    /// Runs do the same work, so what one took longer is noise.
    fn least(mut self, other: Self) -> Self {
        for (mine, theirs) in [
            (&mut self.delivery_us, other.delivery_us),
            (&mut self.stability_us, other.stability_us),
            (&mut self.receipt_us, other.receipt_us),
        ] {
            mine.iter_mut().zip(theirs).for_each(|(a, b)| *a = a.min(b));
        }
        self
    }
}

/// Reads this thread's processor time, less what the readings themselves cost.
struct Stopwatch {
    start_us: f64,
    reading_us: f64,
}

impl Stopwatch {
    fn calibrated() -> Self {
        let mut costs: Vec<_> = (0..1000).map(|_| -thread_us() + thread_us()).collect();
        Self { start_us: 0.0, reading_us: quantile(&mut costs, 0.05) }
    }

    fn restart(&mut self) {
        self.start_us = thread_us();
    }

    fn read_us(&mut self) -> f64 {
        self.start_us += self.reading_us;
        (thread_us() - self.start_us).max(0.0)
    }
}

fn thread_us() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 * 1e6 + time.tv_nsec as f64 / 1e3
}

fn quantile(samples: &mut [f64], share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    let at = samples.len().saturating_sub(1) as f64 * share;
    samples.get(at as usize).copied().unwrap_or(f64::NAN)
}

impl Figures {
    pub const HEADINGS: &str = "Dependencies, mean | most | Metadata kB, median | peak | \
        Delivery µs, median | most | Stability µs, median | Work per message, µs";
}

impl fmt::Display for Figures {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:.1} | {} | ", self.mean_dependencies, self.max_dependencies)?;
        write!(formatter, "{:.1} | {:.1} | ", self.median_kb, self.peak_kb)?;
        write!(formatter, "{:.2} | {:.0} | ", self.delivery_us, self.max_delivery_us)?;
        write!(formatter, "{:.1} | {:.1}", self.stability_us, self.cost_us)
    }
}
