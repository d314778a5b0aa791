//! Cells, and the enums that name their families and their types. All three are stored formats.

use serde::{Deserialize, Serialize};

/// The unit of merging. A string, a hash field, a set member, a score and a list element are each
/// one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cell<'a> {
    pub space: Space,
    #[serde(with = "serde_bytes")]
    pub name: &'a [u8],
}

impl<'a> Cell<'a> {
    /// This is the one cell of a plain string.
    pub const TEXT: Cell<'static> = Cell { space: Space::Text, name: &[] };

    #[inline]
    pub fn new(space: Space, name: &'a [u8]) -> Self {
        Self { space, name }
    }
}

macro_rules! declare_kinds_and_spaces {
    (
        kinds { $($kind:ident {
            name: $name:literal, lookup: $_lookup:ident, read: $_read:ty, level: $level:literal,
            $($_rest:tt)*
        })* }
        spaces { $($(#[$doc:meta])* $space:ident in $owner:ident: $noun:literal,)* }
    ) => {
        /// A Redis type.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum Kind {
            $($kind,)*
        }

        impl Kind {
            /// Returns the name that TYPE replies.
            pub fn name(self) -> &'static str {
                match self {
                    $(Kind::$kind => $name,)*
                }
            }

            /// Returns the lowest feature level at which a group may hold this type.
            #[inline]
            pub fn level(self) -> u8 {
                match self {
                    $(Kind::$kind => $level,)*
                }
            }
        }

        /// A family of cells within a key.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum Space {
            $($(#[$doc])* $space,)*
        }

        impl Space {
            /// Returns the type whose values have cells of this family.
            #[inline]
            pub fn kind(self) -> Kind {
                match self {
                    $(Space::$space => Kind::$owner,)*
                }
            }

            /// Returns how to speak of one of these cells. `{}` stands for its name.
            pub fn noun(self) -> &'static str {
                match self {
                    $(Space::$space => $noun,)*
                }
            }
        }
    };
}

crate::with_data_types!(declare_kinds_and_spaces);

#[cfg(test)]
mod tests {
    use serde::de::DeserializeOwned;

    use super::*;

    fn in_stored_order<T: DeserializeOwned>() -> Vec<T> {
        (0..).map_while(|code| postcard::from_bytes(&[code]).ok()).collect()
    }

    /// These orders are a stored format. A new type adds its variants at the end.
    #[test]
    fn kinds_and_spaces_keep_their_stored_order() {
        assert_eq!(
            format!("{:?}", in_stored_order::<Kind>()),
            "[String, Hash, Set, SortedSet, List, Stream, Json, Filter, Sketch]"
        );
        assert_eq!(
            format!("{:?}", in_stored_order::<Space>()),
            "[Text, Version, Field, FieldDeadline, Member, Score, Item, Stream, Document, Node, \
             Filter, Sketch]"
        );
    }
}
