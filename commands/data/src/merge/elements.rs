//! The unions of sets, sorted sets and hashes.

use causeway_polog::Action;
use causeway_rdb::object::Field;
use causeway_replica::Event;
use causeway_resp::Result;
use causeway_store::number::format_double;
use causeway_store::value::{Hash, Value};
use causeway_store::{Cell, Space};

use super::merger::{Merger, describe_deadline, quote};
use crate::hash::forget_field;

pub fn add_members(merger: &mut Merger, members: &[Vec<u8>]) -> Result {
    for member in members {
        let cell = Cell::new(Space::Member, member);
        if merger.entry().is_none_or(|entry| entry.cell(cell).is_none()) {
            merger.write(|writer, key| writer.set(key, cell, &[]).map(drop))?;
        }
    }
    Ok(())
}

pub fn add_scores(merger: &mut Merger, members: &[(Vec<u8>, f64)]) -> Result {
    for (member, score) in members {
        let cell = Cell::new(Space::Score, member);
        let held = merger.entry().and_then(|entry| entry.cell(cell)?[..].try_into().ok());
        let is_written = held.map(f64::from_be_bytes).is_none_or(|held| {
            let subject = || format!("score of {}", quote(member));
            held != *score && merger.clash(subject(), format_double(held), format_double(*score))
        });
        if is_written {
            merger.swap(cell, &score.to_be_bytes())?;
        }
    }
    Ok(())
}

pub fn add_fields(merger: &mut Merger, fields: &[Field]) -> Result {
    for field @ Field { name, value, deadline_ms } in fields {
        let view = merger.view();
        let hash = view.peek(merger.key).and_then(|entry| match entry.value() {
            Value::Hash(hash) => Some(hash),
            _ => None,
        });
        let Some(held) = hash.and_then(|hash| hash.get(name, view.now_ms())) else {
            let may_have_expired = hash.is_some_and(Hash::has_deadlines);
            add_field(merger, field, may_have_expired)?;
            continue;
        };
        let held_ms = hash.and_then(|hash| hash.deadline_ms(name));
        let wins = if held != value {
            let held = quote(held);
            let wins = merger.clash(format!("field {}", quote(name)), held, quote(value));
            if wins {
                merger.swap(Cell::new(Space::Field, name), value)?;
            }
            wins
        } else if held_ms != *deadline_ms {
            let [held, given] = [held_ms, *deadline_ms].map(describe_deadline);
            merger.clash(format!("TTL of field {}", quote(name)), held, given)
        } else {
            false
        };
        if wins && held_ms != *deadline_ms {
            let content = deadline_ms.unwrap_or(Hash::NEVER).to_be_bytes();
            let cell = Cell::new(Space::FieldDeadline, name);
            merger.write(|writer, key| writer.set(key, cell, &content).map(drop))?;
        }
    }
    Ok(())
}

fn add_field(merger: &mut Merger, field: &Field, may_have_expired: bool) -> Result {
    let name = &field.name[..];
    merger.write(|writer, key| {
        if may_have_expired && forget_field(writer, key, name) {
            writer.notify(key, Event::Hexpired);
        }
        Ok(())
    })?;
    merger.swap(Cell::new(Space::Field, name), &field.value)?;
    let Some(deadline_ms) = field.deadline_ms else { return Ok(()) };
    // As for a new key, a group only notes the deadline.
    merger.write(|writer, key| {
        if writer.is_alone() {
            writer.set(key, Cell::new(Space::FieldDeadline, name), &deadline_ms.to_be_bytes())?;
        } else {
            writer.issue(key, Action::NoteFieldDeadline { field: name, deadline_ms });
        }
        Ok(())
    })
}
