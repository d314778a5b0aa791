//! The commands of RedisJSON 2.8.
//!
//! A command resolves its [`Path`] here, and issues one operation for each node that it changes. A
//! JSONPath gives a reply with an item for each match. A *legacy* path gives one value, or an error.

mod arguments;
mod array;
mod editor;
mod equality;
mod get;
mod measure;
mod merge;
mod path;
mod print;
mod scalar;
mod set;

pub use editor::{cells_from_text, cells_of};
pub(crate) use equality::{Numbers, are_equal};
pub use path::Path;

use crate::table::{Command, Keys, Rule};

pub const COMMANDS: &[Command] = &[
    Command::write("json.set", -4, set::set, Rule::Document)
        .grows()
        .summary("Sets a JSON document, or the values at a path in it.")
        .differs("FORMAT BSON is refused."),
    Command::write("json.mset", -4, set::mset, Rule::Document)
        .grows()
        .keys(Keys::Range { first: 1, last: -1, step: 3 })
        .summary("Sets values in several JSON documents."),
    Command::write("json.merge", -4, merge::merge, Rule::Document)
        .grows()
        .summary("Applies a JSON merge patch to the values at a path."),
    Command::write("json.del", -2, set::del, Rule::Document)
        .summary("Deletes a JSON document, or the values at a path in it.")
        .differs("The remaining fields keep their order."),
    Command::write("json.forget", -2, set::del, Rule::Document).summary("Works like JSON.DEL."),
    Command::write("json.clear", -2, set::clear, Rule::Document)
        .summary("Empties the containers at a path, and sets the numbers to zero."),
    Command::write("json.numincrby", -4, scalar::numincrby, Rule::Document)
        .summary("Adds to the numbers at a path."),
    Command::write("json.nummultby", -4, scalar::nummultby, Rule::Document)
        .summary("Multiplies the numbers at a path."),
    Command::write("json.numpowby", -4, scalar::numpowby, Rule::Document)
        .summary("Raises the numbers at a path to a power."),
    Command::write("json.toggle", -3, scalar::toggle, Rule::Document)
        .grows()
        .summary("Inverts the booleans at a path."),
    Command::write("json.strappend", -3, scalar::strappend, Rule::Document)
        .grows()
        .summary("Appends to the strings at a path."),
    Command::write("json.arrappend", -4, array::arrappend, Rule::Document)
        .grows()
        .summary("Appends values to the arrays at a path."),
    Command::write("json.arrinsert", -5, array::arrinsert, Rule::Document)
        .grows()
        .summary("Inserts values into the arrays at a path."),
    Command::write("json.arrpop", -2, array::arrpop, Rule::Document)
        .summary("Removes and returns one element of each array at a path."),
    Command::write("json.arrtrim", -5, array::arrtrim, Rule::Document)
        .summary("Keeps a range of each array at a path."),
    Command::read("json.get", -2, get::get).summary("Returns the values at paths as JSON."),
    Command::read("json.mget", -3, get::mget)
        .keys(Keys::range(1, -2))
        .summary("Returns the values at one path in several documents."),
    Command::read("json.resp", -2, get::resp).summary("Returns the values at a path as replies."),
    Command::read("json.type", -2, measure::type_of)
        .summary("Returns the types of the values at a path."),
    Command::read("json.strlen", -2, measure::strlen)
        .summary("Returns the lengths of the strings at a path."),
    Command::read("json.arrlen", -2, measure::arrlen)
        .summary("Returns the lengths of the arrays at a path."),
    Command::read("json.arrindex", -4, measure::arrindex)
        .summary("Finds a value in the arrays at a path."),
    Command::read("json.objlen", -2, measure::objlen)
        .summary("Counts the fields of the objects at a path."),
    Command::read("json.objkeys", -2, measure::objkeys)
        .summary("Returns the keys of the objects at a path."),
    Command::read("json.debug", -2, measure::debug)
        .keys(Keys::range(2, 2))
        .summary("Returns the memory that the values at a path take."),
];
