//! Enumerates histories. Messages are added in stamp order, and members are numbered as they first
//! write, so no two histories differ only in names.

use causeway_polog::batch::Batch;
use causeway_polog::{Action, Change, Op, Stamp};
use causeway_store::{Cell, Space};
use causeway_trcb::{Dot, FeatureLevel, OriginId, Time, Vector};

use super::documents;
use crate::data::{Data, Text, Value};
use crate::issuing::as_issued;
use crate::model::Model;

const KEY: &[u8] = b"k";
const MEMBERS: u64 = 3;
/// The message that made the start.
const START: Dot = Dot { origin: OriginId(MEMBERS + 1), seq: 1 };

/// Some of a history's messages: one bit for each.
pub type Subset = u8;

#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    /// Gets the stamp that its first operation will have.
    pub actions: fn(Stamp) -> Vec<Action<'static>>,
}

#[derive(Clone, Debug)]
pub struct Message {
    pub name: &'static str,
    pub dot: Dot,
    pub time: Time,
    pub seen: Subset,
    pub actions: Vec<Action<'static>>,
}

#[derive(Clone, Debug)]
pub struct History {
    pub start: Vec<Action<'static>>,
    pub messages: Vec<Message>,
}

impl History {
    pub fn new(start: &[Action<'static>]) -> Self {
        Self { start: start.to_vec(), messages: Vec::new() }
    }

    /// Visits this history, and all that continue it up to `len` messages.
    pub fn explore(&self, len: usize, kinds: &[Kind], visit: &mut dyn FnMut(&History)) {
        visit(self);
        if self.messages.len() < len {
            self.extend(kinds, &mut |longer| longer.explore(len, kinds, visit));
        }
    }

    /// Visits the histories with one more message.
    pub fn extend(&self, kinds: &[Kind], visit: &mut dyn FnMut(History)) {
        let time = Time(self.messages.len() as u64 + 1);
        let writers = self.messages.iter().map(|it| it.dot.origin.0).max().unwrap_or(0);
        for seen in (0..=self.all()).filter(|&seen| self.is_closed(seen)) {
            let data = self.meaning(seen);
            let value = data.get(&(0, Text(KEY.into())));
            // A member that has seen an operation of a level is at that level.
            let actions = self.within(seen).flat_map(|it| &it.actions).chain(&self.start);
            let lowest = actions.map(Action::level).max().unwrap_or_default();
            for origin in (1..=MEMBERS.min(writers + 1)).map(OriginId) {
                let is_own = |it: &&Message| it.dot.origin == origin;
                if self.within(!seen).any(|it| is_own(&it)) {
                    continue;
                }
                let dot = Dot { origin, seq: self.within(seen).filter(is_own).count() as u64 + 1 };
                for kind in kinds {
                    for actions in forms(kind, Stamp { time, dot, index: 0 }, value, lowest) {
                        let mut longer = self.clone();
                        longer.messages.push(Message { name: kind.name, dot, time, seen, actions });
                        visit(longer);
                    }
                }
            }
        }
    }

    /// All that a schedule depends on, and all that reaches other keys.
    pub fn shape(&self) -> Vec<(Dot, Subset, bool)> {
        self.messages.iter().map(|it| (it.dot, it.seen, it.actions == [Action::Flush])).collect()
    }

    pub fn all(&self) -> Subset {
        (1 << self.messages.len()) - 1
    }

    /// Whether the subset holds all that its messages have seen.
    pub fn is_closed(&self, subset: Subset) -> bool {
        self.within(subset).all(|message| message.seen & !subset == 0)
    }

    pub fn within(&self, subset: Subset) -> impl Iterator<Item = &Message> {
        (0..).zip(&self.messages).filter(move |(at, _)| subset >> at & 1 == 1).map(|(_, it)| it)
    }

    pub fn vector(&self, subset: Subset) -> Vector {
        self.within(subset).map(|message| message.dot).chain([START]).collect()
    }

    /// What the model says of these messages.
    pub fn meaning(&self, subset: Subset) -> Data {
        let mut model = Model::default();
        model.record(START, Time(0), Vector::default(), encode(&self.start).bytes());
        for Message { dot, time, seen, actions, .. } in self.within(subset) {
            model.record(*dot, *time, self.vector(*seen), encode(actions).bytes());
        }
        model.evaluate(&self.vector(subset))
    }
}

/// What a member that sees `value` sends for this kind, at each level from `lowest` on.
fn forms(
    kind: &Kind,
    first: Stamp,
    value: Option<&Value>,
    lowest: FeatureLevel,
) -> Vec<Vec<Action<'static>>> {
    let actions = (kind.actions)(Stamp { index: u32::from(value.is_none()), ..first });
    if documents::has_paths(&actions) {
        return Vec::from_iter(documents::resolve(&actions, value));
    }
    let levels = (lowest.0..=FeatureLevel::LATEST.0).map(FeatureLevel);
    let mut forms = Vec::from_iter(levels.map(|level| match actions[..] {
        [action] if is_possible(action, first, value) => as_issued(action, value, level),
        [_] => Vec::new(),
        _ if actions.iter().all(|action| action.level() <= level) => actions.clone(),
        _ => Vec::new(),
    }));
    forms.retain(|form| !form.is_empty());
    forms.dedup();
    forms
}

/// Commands remove or replace only what they find, and keep to the key's type.
fn is_possible(action: Action, first: Stamp, value: Option<&Value>) -> bool {
    let holds = |Cell { space, name }| {
        value.is_some_and(|it| it.cells.contains_key(&(space, Text(name.into()))))
    };
    let kind = value.and_then(|it| it.cells.keys().next()).map(|(space, _)| space.kind());
    match action {
        Action::Write(cell, Change::Remove | Change::Revoke) => holds(cell),
        Action::Write(Cell { space: Space::FieldDeadline, name }, _) => {
            holds(Cell::new(Space::Field, name))
        }
        Action::Write(cell @ Cell { space: Space::Item, name }, _)
            if name[..8] != (first.time.0 | 1 << 63).to_be_bytes() =>
        {
            holds(cell)
        }
        Action::Write(cell, _) => kind.is_none_or(|kind| kind == cell.space.kind()),
        _ => true,
    }
}

fn encode(actions: &[Action]) -> Batch {
    let mut batch = Batch::default();
    actions.iter().for_each(|&action| batch.push(&Op { db: 0, key: KEY, action }));
    batch
}
