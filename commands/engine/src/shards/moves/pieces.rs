//! Turns keys and their changes into pieces, and pieces into operations. Cells travel as they are, so
//! every type arrives whole.

use std::collections::VecDeque;

use causeway_data::Writer;
use causeway_polog::{Action, Change, Fills};
use causeway_store::keyspace::{Database, Entry, KeyChange};
use causeway_store::value::Value;
use causeway_store::{Cell, Kind};
use serde_bytes::ByteBuf;

use crate::shards::format::Piece;

pub const BATCH_BYTES: usize = 128 << 10;
/// A cell or a key counts this much beyond its bytes, so that a batch of small ones is short too.
const OVERHEAD_BYTES: usize = 64;

/// Pieces that wait for a batch.
#[derive(Default)]
pub struct Pieces {
    queue: VecDeque<(ByteBuf, Piece, usize)>,
    bytes: usize,
}

impl Pieces {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn take_batch(&mut self) -> Vec<(ByteBuf, Piece)> {
        let (mut batch, left) = (Vec::new(), self.bytes.saturating_sub(BATCH_BYTES));
        while self.bytes > left
            && let Some((key, piece, bytes)) = self.queue.pop_front()
        {
            self.bytes -= bytes;
            batch.push((key, piece));
        }
        batch
    }

    pub fn add_key(&mut self, entry: &Entry) {
        let key = entry.key();
        if let (Value::String(text), 1, true) =
            (entry.value(), entry.cell_count(), entry.is_live(0))
        {
            return self.add(
                key,
                Piece::Put(text.to_vec().into(), entry.deadline_ms()),
                text.len(),
            );
        }
        self.add(key, Piece::Delete, 0);
        let (mut cells, mut bytes) = (Vec::new(), 0);
        entry.for_each_cell(&mut |cell, content| {
            if entry.kind() == Kind::String {
                return self.add_cell(key, cell, Some(content));
            }
            cells.push((cell.space, cell.name.to_vec().into(), content.to_vec().into()));
            bytes += cell.name.len() + content.len() + OVERHEAD_BYTES;
            if bytes >= BATCH_BYTES {
                self.add(key, Piece::Fill(std::mem::take(&mut cells)), std::mem::take(&mut bytes));
            }
        });
        self.add(key, Piece::Fill(cells), bytes);
        if entry.deadline_ms().is_some() {
            self.add(key, Piece::Deadline(entry.deadline_ms()), 0);
        }
    }

    pub fn add_change(&mut self, database: &Database, key: &[u8], change: &KeyChange) {
        match (database.get(key), change) {
            (None, _) => self.add(key, Piece::Delete, 0),
            (Some(entry), KeyChange::New | KeyChange::Replaced) => self.add_key(entry),
            // The cell of a container in a document does not hold what is inside it.
            (Some(entry), _) if entry.kind() == Kind::Json => self.add_key(entry),
            (Some(entry), KeyChange::Edited(edits)) => {
                // Removals come last, so that the key is never empty in between.
                for is_present in [true, false] {
                    for (cell, content) in edits.all_cells().map(|cell| (cell, entry.cell(cell))) {
                        if content.is_some() == is_present {
                            self.add_cell(key, cell, content.as_deref());
                        }
                    }
                }
                self.add(key, Piece::Deadline(entry.deadline_ms()), 0);
            }
        }
    }

    fn add_cell(&mut self, key: &[u8], cell: Cell, content: Option<&[u8]>) {
        let bytes = cell.name.len() + content.map_or(0, <[u8]>::len);
        let content = content.map(|content| content.to_vec().into());
        self.add(key, Piece::Cell(cell.space, cell.name.to_vec().into(), content), bytes);
    }

    fn add(&mut self, key: &[u8], piece: Piece, content_bytes: usize) {
        let bytes = key.len() + content_bytes + OVERHEAD_BYTES;
        self.bytes += bytes;
        self.queue.push_back((key.to_vec().into(), piece, bytes));
    }
}

/// No event is issued, since to clients nothing happens to the key.
pub fn apply(writer: &mut Writer, key: &[u8], piece: &Piece) {
    match piece {
        Piece::Delete => writer.clear(key),
        Piece::Put(text, deadline_ms) => {
            writer.issue(key, Action::Put { text, deadline_ms: *deadline_ms });
        }
        Piece::Fill(cells) => {
            let mut fills = Fills::default();
            cells.iter().for_each(|(space, name, it)| fills.push(Cell::new(*space, name), it));
            fills.drain(|fill| _ = writer.issue(key, Action::Fill(fill)));
        }
        Piece::Cell(space, name, content) => {
            let change = content.as_ref().map_or(Change::Remove, |content| Change::Set(content));
            writer.issue(key, Action::Write(Cell::new(*space, name), change));
        }
        Piece::Deadline(deadline_ms) => {
            let entry = writer.view().database().get(key);
            if entry.is_some_and(|entry| entry.deadline_ms() != *deadline_ms) {
                writer.expire(key, *deadline_ms);
            }
        }
    }
}
