//! Plays a history in every order of delivery and compaction.
//!
//! Only the end of a schedule is compared, as each of its prefixes is the end of a shorter history.
//! Histories of one [shape](History::shape) share a dataset, each on a key of its own.

use causeway_polog::{Action, Dataset, Op, Stamp};
use causeway_trcb::Tag;

use super::histories::{History, Subset};
use crate::data::{self, Data, Text};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Deliver(usize),
    Stabilize(Subset),
}

/// What a member does before each step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pause {
    Settle,
    /// As within a slice of deliveries.
    Nothing,
    /// It saves a snapshot and goes on from that.
    Restart,
}

struct Search<'a> {
    /// The first of `alike`, which stands for their shape.
    history: &'a History,
    alike: &'a [History],
    expected: Data,
    pauses: &'a [Pause],
    steps: Vec<Step>,
    played: usize,
}

/// Returns how many schedules there were. Panics at one that differs from the model.
pub fn play_all(alike: &[History], pauses: &[Pause]) -> usize {
    let (history, mut expected) = (&alike[0], Data::new());
    for (at, history) in alike.iter().enumerate() {
        let value = history.meaning(history.all()).into_values();
        expected.extend(value.map(|value| ((0, Text(key(at).into())), value)));
    }
    let mut search = Search { history, alike, expected, pauses, steps: Vec::new(), played: 0 };
    search.deliver_next(0, 0);
    search.played
}

impl Search<'_> {
    fn deliver_next(&mut self, delivered: Subset, stable: Subset) {
        for (at, message) in self.history.messages.iter().enumerate() {
            if delivered >> at & 1 == 0 && message.seen & !delivered == 0 {
                self.steps.push(Step::Deliver(at));
                self.stabilize_next(delivered | 1 << at, stable);
                self.steps.pop();
            }
        }
    }

    /// A message may be stable once all that are still to come have seen it.
    fn stabilize_next(&mut self, delivered: Subset, stable: Subset) {
        let history = self.history;
        if delivered == history.all() {
            for &pause in self.pauses {
                self.compare(&self.play(pause), pause);
                self.played += self.alike.len();
            }
            return;
        }
        self.deliver_next(delivered, stable);
        let most = history.within(!delivered).fold(delivered, |most, it| most & it.seen);
        for grown in (stable + 1..=most).filter(|it| it & !most == 0 && it & stable == stable) {
            if history.is_closed(grown) {
                self.steps.push(Step::Stabilize(grown));
                self.deliver_next(delivered, grown);
                self.steps.pop();
            }
        }
    }

    fn play(&self, pause: Pause) -> Dataset {
        let (history, mut dataset) = (self.history, Dataset::new([0; 4]));
        for (key, history) in self.alike.iter().enumerate().map(|(at, it)| (key(at), it)) {
            history
                .start
                .iter()
                .for_each(|&action| _ = dataset.apply_stable(&Op { db: 0, key: &key, action }));
        }
        for step in &self.steps {
            match pause {
                Pause::Settle => dataset.settle(),
                Pause::Nothing => {}
                Pause::Restart => dataset = restarted(dataset),
            }
            match *step {
                Step::Stabilize(stable) => while dataset.stabilize(&history.vector(stable)) {},
                Step::Deliver(at) => self.deliver(at, &mut dataset),
            }
        }
        while dataset.stabilize(&history.vector(history.all())) {}
        dataset
    }

    fn deliver(&self, at: usize, dataset: &mut Dataset) {
        let message = &self.history.messages[at];
        let (dot, time, past) = (message.dot, message.time, &self.history.vector(message.seen));
        let count = if message.actions == [Action::Flush] { 1 } else { self.alike.len() };
        for (number, history) in self.alike[..count].iter().enumerate() {
            for (index, &action) in (0..).zip(&history.messages[at].actions) {
                let op = Op { db: 0, key: &key(number), action };
                dataset.apply(&op, Stamp { time, dot, index }, &Tag { dot, time, past });
            }
        }
    }

    fn compare(&self, dataset: &Dataset, pause: Pause) {
        let (found, steps) = (data::of(dataset), &self.steps);
        let suspects = if found == self.expected { &[] } else { self.alike };
        for (at, history) in suspects.iter().enumerate() {
            let names = Vec::from_iter(history.messages.iter().map(|it| it.name));
            let key = (0, Text(key(at).into()));
            let (found, expected) = (found.get(&key), self.expected.get(&key));
            assert_eq!(
                found, expected,
                "{names:?}, with {pause:?} before each of {steps:?}\n{history:?}"
            );
        }
        assert_eq!((dataset.polog_entries(), dataset.polog_bytes()), (0, 0), "after {steps:?}");
    }
}

fn key(number: usize) -> [u8; 8] {
    (number as u64).to_be_bytes()
}

fn restarted(mut dataset: Dataset) -> Dataset {
    let mut loaded = Dataset::new([0; 4]);
    dataset.begin_snapshot();
    while let Some(chunk) = dataset.snapshot_chunk() {
        loaded.load_chunk(&chunk).expect("a snapshot loads");
    }
    loaded
}
