//! Drives stores with raw operations, in mixes that are denser in conflicts than commands make
//! them, and holds them to the model.

use causeway_polog::batch::Batch;
use causeway_polog::{Action, Change, Dataset, Fill, Op, Reach, Stamp, batch};
use causeway_store::value::Value;
use causeway_store::value::list::{End, position};
use causeway_store::{Cell, Delta, Space};
use causeway_trcb::{Dot, FeatureLevel, OriginId, Tag, Time, Vector};
use fastrand::Rng;

use crate::data::{self, Data, Text};
use crate::issuing::{as_issued, fill, removal};
use crate::model::Model;

const NAMES: [&[u8]; 12] = [b"a", b"b", b"c", b"d", b"e", b"f", b"g", b"h", b"i", b"j", b"k", b"l"];
const TEXTS: [&[u8]; 4] = [b"1", b"-7", b"text", b"9223372036854775800"];
const DEADLINES: [&[u8]; 2] = [&7u64.to_be_bytes(), &9u64.to_be_bytes()];
/// In place of a list position, until [`placed`] knows it.
const NEW: &[u8] = b"new";
const ANY: &[u8] = b"any";

struct Message {
    dot: Dot,
    time: Time,
    past: Vector,
    batch: Batch,
}

struct Member {
    dataset: Dataset,
    applied: Vector,
    clock: u64,
    level: FeatureLevel,
    /// What a snapshot under way must show, and the dataset that it is loaded into.
    snapshot: Option<(Data, Dataset)>,
}

struct World {
    random: Rng,
    members: Vec<Member>,
    messages: Vec<Message>,
    model: Model,
    /// The kinds of operation that this run draws from.
    mix: Vec<u8>,
    names: usize,
}

#[test]
fn stores_equal_the_model_through_compaction_and_snapshots() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..400".into());
    let (first, end) = seeds.split_once("..").expect("a range such as 0..400");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        World::new(seed).run().unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
    }
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let member = |_| Member {
            dataset: Dataset::new([seed; 4]),
            applied: Vector::default(),
            clock: 0,
            level: FeatureLevel::ONE,
            snapshot: None,
        };
        let members = (0..random.usize(2..5)).map(member).collect();
        let mix = (0..random.usize(1..12)).map(|_| random.u8(..34)).collect();
        let names = [1, 2, NAMES.len()][random.usize(..3)];
        World { random, members, messages: Vec::new(), model: Model::default(), mix, names }
    }

    fn run(mut self) -> Result<(), String> {
        for _ in 0..120 {
            let at = self.random.usize(..self.members.len());
            match self.random.u8(..10) {
                0..4 => self.write(at),
                4..7 => (0..self.random.usize(1..6)).for_each(|_| self.deliver(at)),
                7..9 => self.stabilize(at),
                _ => self.snapshot(at)?,
            }
            self.check(at)?;
        }
        for at in 0..self.members.len() {
            (0..self.messages.len()).for_each(|_| self.deliver(at));
        }
        for at in 0..self.members.len() {
            self.stabilize(at);
            self.check(at)?;
            let dataset = &self.members[at].dataset;
            assert_eq!((dataset.polog_entries(), dataset.polog_bytes()), (0, 0));
        }
        Ok(())
    }

    fn check(&mut self, at: usize) -> Result<(), String> {
        let member = &mut self.members[at];
        member.dataset.settle();
        data::compare(&self.model.evaluate(&member.applied), &data::of(&member.dataset))
    }

    fn write(&mut self, at: usize) {
        let drawn: Vec<_> =
            (0..self.random.usize(1..4)).map(|_| (self.draw(), self.random.usize(..))).collect();
        let member = &mut self.members[at];
        let origin = OriginId(at as u64);
        member.clock += self.random.u64(1..4);
        if self.random.u8(..4) == 0 {
            member.level = FeatureLevel::TWO;
        }
        let dot = Dot { origin, seq: member.applied.get(origin) + 1 };
        let (time, past) = (Time(member.clock), member.applied.clone());
        let (mut batch, mut index) = (Batch::default(), 0);
        for (op, pick) in drawn {
            let seen = data::of(&member.dataset).remove(&(0, Text(op.key.into())));
            let stamp = Stamp { time, dot, index: index + u32::from(seen.is_none()) };
            let Some(op) = placed(op, &member.dataset, stamp, pick) else { continue };
            let actions = match op.action {
                // Commands cut the key before they fill it, but the rule does not depend on that.
                Action::Fill(fill)
                    if member.level == FeatureLevel::TWO
                        && (pick % 4 > 0 || fill.space == Space::Field) =>
                {
                    vec![Action::Delete(Reach::Earlier), op.action]
                }
                Action::Fill(Fill { space: Space::Field, .. }) => continue,
                action => as_issued(action, seen.as_ref(), member.level),
            };
            for op in actions.into_iter().map(|action| Op { action, ..op }) {
                member.dataset.apply(
                    &op,
                    Stamp { time, dot, index },
                    &Tag { dot, time, past: &past },
                );
                member.dataset.settle();
                batch.push(&op);
                index += 1;
            }
        }
        member.applied.include(dot);
        self.model.record(dot, time, past.clone(), batch.bytes());
        self.messages.push(Message { dot, time, past, batch });
    }

    fn draw(&mut self) -> Op<'static> {
        let random = &mut self.random;
        let (name, text) = (NAMES[random.usize(..self.names)], TEXTS[random.usize(..TEXTS.len())]);
        let (field, member) = (Cell::new(Space::Field, name), Cell::new(Space::Member, name));
        let deadline_ms = random.bool().then(|| random.u64(1..100));
        let add = Change::Edit(Delta::Add(random.i64(-5..9)));
        let filled = NAMES.into_iter().take(random.usize(1..=NAMES.len()));
        let action = match self.mix[random.usize(..self.mix.len())] {
            0 | 1 => Action::Put { text, deadline_ms },
            2 => Action::Delete(Reach::Earlier),
            3 => Action::Delete(Reach::Seen),
            4 => Action::Delete(Reach::Concurrent),
            5 => Action::Flush,
            6 => Action::Expire(deadline_ms),
            7 | 8 => Action::Write(Cell::TEXT, add),
            9 => Action::Write(Cell::TEXT, Change::Edit(Delta::Append(text))),
            10 => Action::Write(Cell::TEXT, Change::Edit(Delta::Max(text))),
            11 => Action::Write(Cell::TEXT, Change::Set(text)),
            12 | 13 => Action::Write(field, Change::Set(text)),
            14 | 15 => Action::Write(field, add),
            16 => Action::Write(field, Change::Remove),
            17 => Action::Write(field, Change::Revoke),
            18 => Action::Write(member, Change::Set(b"")),
            19 => Action::Write(member, Change::Remove),
            20..23 => Action::Write(Cell::new(Space::Item, NEW), Change::Set(text)),
            23 => Action::Write(Cell::new(Space::Item, ANY), Change::Set(text)),
            24 => Action::Write(Cell::new(Space::Item, ANY), Change::Remove),
            25 => Action::Expire(Some(random.u64(1..100))),
            26 => Action::Put { text, deadline_ms: Some(random.u64(1..100)) },
            27 | 28 => {
                let deadline = Change::Set(DEADLINES[random.usize(..2)]);
                Action::Write(Cell::new(Space::FieldDeadline, name), deadline)
            }
            29 => fill(filled.map(|name| (Cell::new(Space::Field, name), text))),
            30 => fill(filled.map(|name| (Cell::new(Space::Member, name), &b""[..]))),
            31 => removal(filled.map(|name| Cell::new(Space::Member, name))),
            32 => removal([Cell::new(Space::Item, ANY)]),
            _ => {
                let items = [1, 2, 3].map(|index| Stamp { index, ..Stamp::default() });
                let items = items.map(|stamp| position::pushed(End::Right, None, stamp));
                fill(items.iter().map(|position| (Cell::new(Space::Item, position), text)))
            }
        };
        Op { db: 0, key: NAMES[usize::from(random.u8(..5) == 0)], action }
    }

    fn deliver(&mut self, at: usize) {
        let Member { dataset, applied, clock, level, .. } = &mut self.members[at];
        let is_ready = |it: &&Message| !applied.contains(it.dot) && applied.covers(&it.past);
        let ready: Vec<_> = self.messages.iter().filter(is_ready).collect();
        let Some(&Message { dot, time, ref past, ref batch }) = self.random.choice(ready) else {
            return;
        };
        for (index, op) in (0..).zip(batch::decode(batch.bytes())) {
            let op = op.unwrap();
            *level = op.action.level().max(*level);
            dataset.apply(&op, Stamp { time, dot, index }, &Tag { dot, time, past });
        }
        applied.include(dot);
        *clock = time.0.max(*clock);
    }

    /// Stable is what every member holds, and every message not delivered here has seen.
    fn stabilize(&mut self, at: usize) {
        let undelivered =
            self.messages.iter().filter(|it| !self.members[at].applied.contains(it.dot));
        let bounds =
            undelivered.map(|it| &it.past).chain(self.members.iter().map(|it| &it.applied));
        let mut stable = Vector::default();
        for origin in (0..self.members.len() as u64).map(OriginId) {
            let seq = bounds.clone().map(|bound| bound.get(origin)).min().unwrap();
            stable.include(Dot { origin, seq });
        }
        while self.members[at].dataset.stabilize(&stable) {}
    }

    /// Finishes a snapshot that writes have run past, or else swaps the dataset for its own copy.
    fn snapshot(&mut self, at: usize) -> Result<(), String> {
        let Member { dataset, snapshot, .. } = &mut self.members[at];
        let finish = |dataset: &mut Dataset, copy: &mut Dataset| {
            while let Some(chunk) = dataset.snapshot_chunk() {
                copy.load_chunk(&chunk).unwrap();
            }
        };
        if let Some((expected, mut copy)) = snapshot.take() {
            finish(dataset, &mut copy);
            return data::compare(&expected, &data::of(&copy));
        }
        let mut copy = Dataset::new([self.random.u64(..); 4]);
        dataset.begin_snapshot();
        if self.random.bool() {
            *snapshot = Some((data::of(dataset), copy));
        } else {
            finish(dataset, &mut copy);
            assert_eq!(copy.polog_entries(), dataset.polog_entries());
            *dataset = copy;
        }
        Ok(())
    }
}

/// Gives a write to a list its position: that of a push with `stamp`, or of an element if there is one.
fn placed(op: Op<'static>, dataset: &Dataset, stamp: Stamp, pick: usize) -> Option<Op<'static>> {
    if let Action::RemoveAll(Fill { space: Space::Item, .. }) = op.action {
        let Value::List(list) = dataset.db(0).get(op.key)?.value() else { return None };
        let tail =
            Vec::from_iter((pick % list.len()..list.len()).filter_map(|at| list.position(at)));
        return Some(Op {
            action: removal(tail.iter().map(|it| Cell::new(Space::Item, it))),
            ..op
        });
    }
    let Action::Write(Cell { space: Space::Item, name }, change) = op.action else {
        return Some(op);
    };
    let position = match dataset.db(0).get(op.key).map(|entry| entry.value()) {
        _ if name == NEW => position::pushed([End::Left, End::Right][pick % 2], None, stamp),
        Some(Value::List(list)) => list.position(pick % list.len())?,
        _ => return None,
    };
    let cell = Cell::new(Space::Item, position.into_vec().leak());
    Some(Op { action: Action::Write(cell, change), ..op })
}
