//! The commands of each data type: one module and one table for each.
//!
//! A handler reads through a [`View`] and writes through a [`Writer`], and knows nothing of
//! connections or peers. [`FAMILIES`] is the one list of the tables.

mod access;
pub mod bitmap;
pub mod blocking;
pub mod bloom;
pub mod dump;
pub mod expiry;
pub mod geo;
pub mod hash;
pub mod hyperloglog;
pub mod json;
pub mod keys;
pub mod list;
mod merge;
pub mod scan;
pub mod set;
pub mod sketch;
pub mod sort;
pub mod sorted_set;
pub mod stream;
pub mod string;
pub mod table;

pub use access::{Call, NewList, Observer, View, Wait, Writer, check_room};
use table::{Categories, Family};

const SORTABLE: Categories = Categories::LIST.union(Categories::SET).union(Categories::SORTEDSET);

/// The commands of every data type. A new type adds one row here.
pub static FAMILIES: &[Family] = &[
    Family::new("string", Categories::STRING, string::COMMANDS),
    Family::new("bitmap", Categories::BITMAP, bitmap::COMMANDS),
    Family::new("hyperloglog", Categories::HYPERLOGLOG, hyperloglog::COMMANDS),
    Family::new("hash", Categories::HASH, hash::COMMANDS),
    Family::new("set", Categories::SET, set::COMMANDS),
    Family::new("sorted-set", Categories::SORTEDSET, sorted_set::COMMANDS),
    Family::new("geo", Categories::GEO, geo::COMMANDS),
    Family::new("list", Categories::LIST, list::COMMANDS),
    Family::new("stream", Categories::STREAM, stream::COMMANDS),
    Family::new("json", Categories::JSON, json::COMMANDS),
    Family::new("bf", Categories::BLOOM, bloom::COMMANDS),
    Family::new("cms", Categories::CMS, sketch::COMMANDS),
    Family::new("generic", Categories::KEYSPACE, keys::COMMANDS),
    Family::new("generic", Categories::KEYSPACE, expiry::COMMANDS),
    Family::new("generic", SORTABLE, sort::COMMANDS),
    Family::new("generic", Categories::KEYSPACE, dump::COMMANDS),
];
