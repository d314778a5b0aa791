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
/// - `read`, the type that the lookup returns a reference to;
/// - `stored`, the type that a key owns. It implements [`DataType`](crate::value::DataType), and is
///   boxed if it is large, because it lies in the key's own allocation;
/// - `new`, a function from a [`Hasher`](crate::collections::Hasher) to a value without cells.
///
/// A row of `spaces` declares a family of cells, and says which type it belongs to.
#[macro_export]
macro_rules! with_data_types {
    ($declare:ident) => {
        $declare! {
            kinds {
                String { name: "string", lookup: string, read: [u8],
                    stored: value::string::Text, new: |_| Default::default() }
                Hash { name: "hash", lookup: hash, read: value::hash::Hash,
                    stored: value::hash::Hash, new: value::hash::Hash::new }
                Set { name: "set", lookup: set, read: value::set::Set,
                    stored: value::set::Set, new: value::set::Set::new }
                SortedSet { name: "zset", lookup: sorted_set, read: value::sorted_set::SortedSet,
                    stored: value::sorted_set::SortedSet, new: value::sorted_set::SortedSet::new }
                List { name: "list", lookup: list, read: value::list::List,
                    stored: value::list::List, new: |_| Default::default() }
                Stream { name: "stream", lookup: stream, read: value::stream::Stream,
                    stored: Box<value::stream::Stream>, new: |_| Default::default() }
            }
            spaces {
                /// The one cell has no name, and holds the string.
                Text in String,
                /// Each cell holds one concurrent value of a multi-value string. Its name is unique
                /// to the SET that wrote it.
                Version in String,
                /// Each cell is named by a hash field, and holds its value.
                Field in Hash,
                /// Each cell is named by a hash field, and holds its deadline in milliseconds,
                /// big-endian.
                FieldDeadline in Hash,
                /// Each cell is named by a set member, and holds nothing.
                Member in Set,
                /// Each cell is named by a sorted-set member, and holds its score, big-endian.
                Score in SortedSet,
                /// Each cell is named by a list position, and holds the element.
                Item in List,
                /// Each cell holds a part of a stream. The first byte of its name says which.
                Stream in Stream,
            }
        }
    };
}
