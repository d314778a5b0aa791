//! Changes to a string, as commands.

use crate::delta::{BitField, Overflow};
use crate::value::{Replay, Replayed, Words};
use crate::{Cell, Delta, Space, words};

impl Replay for [u8] {
    fn commands(cell: Cell, change: Replayed) -> Vec<Words> {
        Vec::from_iter(match change {
            _ if cell.space != Space::Text => None,
            Replayed::Set { new, .. } => Some(words!["SET", new, "KEEPTTL"]),
            Replayed::Remove { .. } => Some(words!["DEL"]),
            Replayed::Edit(delta) => edit(delta),
        })
    }
}

fn edit(delta: Delta) -> Option<Words> {
    Some(match delta {
        Delta::Add(by) => words!["INCRBY", by.to_string()],
        Delta::AddFloat(by) => words!["INCRBYFLOAT", by],
        Delta::Append(tail) => words!["APPEND", tail],
        Delta::SetRange { offset, bytes } => words!["SETRANGE", offset.to_string(), bytes],
        Delta::SetBits { field, value } => {
            words!["BITFIELD", "SET", encoding(field), field.offset.to_string(), value.to_string()]
        }
        Delta::AddBits { field, by, overflow } => {
            let overflow = match overflow {
                Overflow::Wrap => "WRAP",
                Overflow::Saturate => "SAT",
                Overflow::Fail => "FAIL",
            };
            let (offset, by) = (field.offset.to_string(), by.to_string());
            words!["BITFIELD", "OVERFLOW", overflow, "INCRBY", encoding(field), offset, by]
        }
        _ => return None,
    })
}

fn encoding(field: BitField) -> String {
    format!("{}{}", if field.signed { 'i' } else { 'u' }, field.width)
}
