//! What a member sends along with an operation, for the tests that drive bare stores.

use causeway_polog::batch::Batch;
use causeway_polog::{Action, Change, Fills, Op, Reach, batch};
use causeway_store::{Cell, Space};
use causeway_trcb::FeatureLevel;

use crate::data::{Text, Value};

/// Returns the operations that stand for `action` at an origin whose key holds `seen`. There are
/// none if no command would issue it there.
pub fn as_issued<'a>(
    action: Action<'a>,
    seen: Option<&Value>,
    level: FeatureLevel,
) -> Vec<Action<'a>> {
    let is_write = action.adds() && !matches!(action, Action::Put { .. });
    let mut actions = match (action, seen) {
        (Action::Expire(_), None) => Vec::new(),
        _ if level < action.level() => Vec::new(),
        (_, None) if is_write => vec![Action::Delete(Reach::Seen), action],
        _ => vec![action],
    };
    let Some(seen) = seen.filter(|_| !actions.is_empty()) else { return actions };
    actions.extend(seen.deadline_ms.filter(|_| is_write).map(Action::NoteDeadline));
    if let Action::Write(Cell { space: Space::Field, name: field }, change) = action
        && let Some(Text(deadline)) = seen.cells.get(&(Space::FieldDeadline, Text(field.into())))
    {
        let deadline_ms = u64::from_be_bytes(deadline[..].try_into().expect("a deadline"));
        actions.push(match change {
            Change::Edit(_) => Action::NoteFieldDeadline { field, deadline_ms },
            _ => Action::Write(Cell::new(Space::FieldDeadline, field), Change::Remove),
        });
    }
    actions.retain(|action| action.level() <= level);
    actions
}

/// Makes one `Fill` operation of these cells, which must be few and of one space.
pub fn fill<'a>(cells: impl IntoIterator<Item = (Cell<'a>, &'a [u8])>) -> Action<'static> {
    let (mut fills, mut batch) = (Fills::default(), Batch::default());
    cells.into_iter().for_each(|(cell, content)| fills.push(cell, content));
    fills.drain(|fill| batch.push(&Op { db: 0, key: &[], action: Action::Fill(fill) }));
    let mut ops = batch::decode(batch.bytes().to_vec().leak()).flatten();
    ops.next().expect("some cells").action
}

/// A removal of these cells, which must be few and of one space.
pub fn removal<'a>(cells: impl IntoIterator<Item = Cell<'a>>) -> Action<'static> {
    match fill(cells.into_iter().map(|cell| (cell, &[][..]))) {
        Action::Fill(cells) => Action::RemoveAll(cells),
        _ => unreachable!("`fill` makes a fill"),
    }
}
