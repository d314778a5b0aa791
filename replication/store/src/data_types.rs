//! The one list of the data types.

/// Calls the macro `$declare` with the list of data types.
///
/// [`Kind`](crate::Kind), [`Space`](crate::Space), [`Value`](crate::value::Value), the enum that a
/// key stores, and the typed lookups of commands are all generated from this list. The order of
/// both tables is a stored format: add rows at the end, and never reorder them.
///
/// A row of `kinds` gives:
/// - `name`, which TYPE replies;
/// - `lookup`, the name of the method by which a command finds a value of this type;
/// - `read`, the type that the lookup returns a reference to. It implements
///   [`Replay`](crate::value::Replay);
/// - `level`, the lowest feature level at which a group may hold it;
/// - `stored`, the type that a key owns. It implements [`DataType`](crate::value::DataType), and is
///   boxed if it is large, because it lies in the key's own allocation;
/// - `new`, a function from a [`Hasher`](crate::collections::Hasher) to a value without cells.
///
/// A row of `spaces` declares a family of cells, says which type it belongs to, and how to speak of
/// one of them. There, `{}` stands for the cell's name.
#[macro_export]
macro_rules! with_data_types {
    ($declare:ident) => {
        $declare! {
            kinds {
                String { name: "string", lookup: string, read: [u8],
                    level: 1, stored: value::string::Text, new: |_| Default::default() }
                Hash { name: "hash", lookup: hash, read: value::hash::Hash,
                    level: 1, stored: value::hash::Hash, new: value::hash::Hash::new }
                Set { name: "set", lookup: set, read: value::set::Set,
                    level: 1, stored: value::set::Set, new: value::set::Set::new }
                SortedSet { name: "zset", lookup: sorted_set, read: value::sorted_set::SortedSet,
                    level: 1, stored: value::sorted_set::SortedSet,
                    new: value::sorted_set::SortedSet::new }
                List { name: "list", lookup: list, read: value::list::List,
                    level: 1, stored: value::list::List, new: |_| Default::default() }
                Stream { name: "stream", lookup: stream, read: value::stream::Stream,
                    level: 1, stored: Box<value::stream::Stream>, new: |_| Default::default() }
                Json { name: "ReJSON-RL", lookup: json, read: value::json::Document,
                    level: 2, stored: value::json::Document, new: |_| Default::default() }
                Filter { name: "MBbloom--", lookup: filter, read: value::Filter,
                    level: 2, stored: value::Filter, new: |_| Default::default() }
                Sketch { name: "CMSk-TYPE", lookup: sketch, read: value::Sketch,
                    level: 2, stored: value::Sketch, new: |_| Default::default() }
            }
            spaces {
                /// The one cell has no name, and holds the string.
                Text in String: "the string",
                /// Each cell holds one concurrent value of a multi-value string. Its name is unique
                /// to the SET that wrote it.
                Version in String: "one of the values",
                /// Each cell is named by a hash field, and holds its value.
                Field in Hash: "field {}",
                /// Each cell is named by a hash field, and holds its deadline in milliseconds,
                /// big-endian.
                FieldDeadline in Hash: "the deadline of field {}",
                /// Each cell is named by a set member, and holds nothing.
                Member in Set: "member {}",
                /// Each cell is named by a sorted-set member, and holds its score, big-endian.
                Score in SortedSet: "the score of {}",
                /// Each cell is named by a list position, and holds the element.
                Item in List: "a list element",
                /// Each cell holds a part of a stream. The first byte of its name says which.
                Stream in Stream: "a part of the stream",
                /// The one cell has no name, and holds a whole JSON document.
                Document in Json: "the document",
                /// Each cell is named by a path in the document, and holds the value there.
                Node in Json: "a value in the document",
                /// The one cell has no name, and holds a Bloom filter.
                Filter in Filter: "the filter",
                /// The one cell has no name, and holds a count-min sketch.
                Sketch in Sketch: "the sketch",
            }
        }
    };
}
