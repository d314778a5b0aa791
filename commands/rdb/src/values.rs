//! Converts between the keyspace's values and those of RDB.

use causeway_store::value::stream::{Fields, Part};
use causeway_store::value::{Filter, Sketch, Value};
use causeway_store::{Cell, Space};

use crate::module::ModuleValue;
use crate::object::{Field, Object, Piece};

impl Object {
    /// Copies a value out of the keyspace, less the fields that have expired.
    pub fn of(value: Value, now_ms: u64) -> Self {
        match value {
            Value::String(text) => Self::String(text.to_vec()),
            Value::List(list) => Self::List(list.iter().map(Vec::from).collect()),
            Value::Set(set) => Self::Set(set.iter().map(Vec::from).collect()),
            Value::SortedSet(set) => Self::SortedSet(
                set.iter().map(|(member, score)| (member.to_vec(), score)).collect(),
            ),
            Value::Hash(hash) => {
                let fields = hash.iter(now_ms).map(|(name, value)| Field {
                    name: name.to_vec(),
                    value: value.to_vec(),
                    deadline_ms: hash.deadline_ms(name),
                });
                Self::Hash(fields.collect())
            }
            Value::Stream(stream) => Self::Stream(stream.image()),
            Value::Json(document) => Self::Module(ModuleValue::Json(document.root().text().into())),
            Value::Filter(filter) => Self::Module(ModuleValue::Filter(filter.content().into())),
            Value::Sketch(sketch) => Self::Module(ModuleValue::Sketch(sketch.content().into())),
        }
    }
}

impl Piece {
    /// Visits the cells that hold the piece, unless it has expired. A list's element and a
    /// document have none until a master gives them positions.
    pub fn for_each_cell(self, now_ms: u64, mut visit: impl FnMut(Cell, &[u8])) {
        match self {
            Self::String(text) => visit(Cell::TEXT, &text),
            Self::Item(_) | Self::Module(ModuleValue::Json(_)) => {}
            Self::Member(member) => visit(Cell::new(Space::Member, &member), &[]),
            Self::Scored((member, score)) => {
                visit(Cell::new(Space::Score, &member), &score.to_be_bytes())
            }
            Self::Field(Field { deadline_ms: Some(at_ms), .. }) if at_ms < now_ms => {}
            Self::Field(Field { name, value, deadline_ms }) => {
                visit(Cell::new(Space::Field, &name), &value);
                if let Some(at_ms) = deadline_ms {
                    visit(Cell::new(Space::FieldDeadline, &name), &at_ms.to_be_bytes());
                }
            }
            Self::Entry(id, pairs) => {
                visit(Cell::new(Space::Stream, &Part::Entry(id).name()), &Fields::content(&pairs))
            }
            Self::Stream(image) => image.for_each_cell(visit),
            Self::Module(ModuleValue::Filter(content)) => visit(Filter::CELL, &content),
            Self::Module(ModuleValue::Sketch(content)) => visit(Sketch::CELL, &content),
        }
    }
}
