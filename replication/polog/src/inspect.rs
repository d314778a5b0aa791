//! Lists what the POLog holds about a key, for a person who wants to know why it has its value.

use causeway_store::Cell;

use crate::log::{KeyLog, State};
use crate::{Change, Dataset, Stamp};

/// An unstable operation that still matters to a key.
#[derive(Clone, Copy, Debug)]
pub enum Unstable<'a> {
    Flush,
    /// The key was replaced or deleted.
    KeyCut,
    /// A write gave the key a type that it no longer has.
    KindCut,
    Write(Cell<'a>, Change<'a>),
    /// A fill set every cell that no other write names.
    Fill,
    Deadline(Option<u64>),
    /// A write saw this deadline on a field, or else on the key.
    NotedDeadline(Option<&'a [u8]>, u64),
    /// A remove-wins removal took a cell or the key. Only its dot is kept, so its time is zero.
    Revocation(Option<Cell<'a>>),
}

impl Dataset {
    /// Returns whether the key is as the stable operations alone leave it.
    pub fn is_stable(&self, db: u8, key: &[u8]) -> bool {
        self.logs.get(usize::from(db)).is_some_and(|log| log.get(key).is_none())
    }

    /// Calls `visit` in no particular order.
    pub fn inspect(&self, db: u8, key: &[u8], mut visit: impl FnMut(Stamp, Unstable)) {
        let log = &self.logs[usize::from(db)];
        let mut cuts = vec![(log.flushed.unwrap_or_default(), Unstable::Flush)];
        let merging = match log.get(key).map(|slot| &slot.state) {
            None => None,
            Some(State::Replaced(stamp)) => {
                cuts.push((*stamp, Unstable::KeyCut));
                None
            }
            Some(State::SingleOrigin(single)) => Some(&single.replay(log.hasher())),
            Some(State::Merging(log)) => Some(&**log),
        };
        if let Some(KeyLog { header, filled, seen_deadlines, fields, .. }) = merging {
            cuts.extend([(header.key_cut, Unstable::KeyCut), (header.kind_cut, Unstable::KindCut)]);
            cuts.extend(
                header.deadlines.iter().map(|&(stamp, at)| (stamp, Unstable::Deadline(at))),
            );
            cuts.extend(filled.map(|stamp| (stamp, Unstable::Fill)));
            let fields = fields.iter().map(|(name, field)| (Some(name), &field.seen_deadlines));
            for (field, seen_deadlines) in fields.chain([(None, seen_deadlines)]) {
                let noted = seen_deadlines.noted();
                cuts.extend(noted.map(|(stamp, at)| (stamp, Unstable::NotedDeadline(field, at))));
            }
        }
        let revocations =
            merging.iter().flat_map(|log| &log.header.revocations).flat_map(|(id, dots)| {
                let what = Unstable::Revocation(id.as_ref().map(|id| id.cell()));
                dots.iter().map(move |dot| (Stamp { dot, ..Stamp::default() }, what))
            });
        let cuts = cuts.into_iter().filter(|(stamp, _)| *stamp != Stamp::default());
        cuts.chain(revocations).for_each(|(stamp, what)| visit(stamp, what));
        for (id, cell) in merging.iter().flat_map(|log| log.cells.iter()) {
            cell.for_each_write(|it| visit(it.stamp, Unstable::Write(id.cell(), it.change())));
        }
        let list = self.db(db).get(key);
        for push in merging.iter().flat_map(|log| log.pushes.iter()) {
            push.with_write(list, |cell, change| visit(push.stamp, Unstable::Write(cell, change)));
        }
    }
}
