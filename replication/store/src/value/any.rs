//! A value of any type, borrowed or owned. Both enums are generated from the list of data types.

use std::borrow::Cow;

use super::{DataType, Replay, Replayed, Words};
use crate::collections::Hasher;
use crate::{Cell, Kind, value};

macro_rules! declare_values {
    (
        kinds { $($kind:ident {
            name: $_name:literal, lookup: $_lookup:ident, read: $read:ty,
            level: $_level:literal, stored: $stored:ty, new: $new:expr
        })* }
        spaces $_spaces:tt
    ) => {
        /// A borrowed value.
        #[derive(Clone, Copy)]
        pub enum Value<'a> {
            $($kind(&'a $read),)*
        }

        impl Value<'_> {
            #[inline]
            pub fn kind(self) -> Kind {
                match self {
                    $(Value::$kind(_) => Kind::$kind,)*
                }
            }
        }

        impl Cell<'_> {
            /// Returns the commands that make this change to the cell, as [`Replay::commands`] does.
            pub fn replay(self, change: Replayed) -> Vec<Words> {
                match self.space.kind() {
                    $(Kind::$kind => <$read as Replay>::commands(self, change),)*
                }
            }
        }

        /// An owned value. A short plain string needs none, because its key holds the bytes.
        #[derive(Clone)]
        pub(crate) enum Stored {
            $($kind($stored),)*
        }

        impl Stored {
            pub fn without_cells(kind: Kind, hasher: Hasher) -> Self {
                match kind {
                    $(Kind::$kind => {
                        let new = $new;
                        Stored::$kind(new(hasher))
                    })*
                }
            }

            #[inline]
            pub fn value(&self) -> Value<'_> {
                match self {
                    $(Stored::$kind(value) => Value::$kind(value),)*
                }
            }
        }

        /// Evaluates `$body` with `$value` bound to whichever value is stored, by a plain match.
        macro_rules! dispatch {
            ($any:expr, $value:ident => $body:expr) => {
                match $any {
                    $(Stored::$kind($value) => $body,)*
                }
            };
        }
    };
}

crate::with_data_types!(declare_values);

impl DataType for Stored {
    #[inline]
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        dispatch!(self, value => value.cell(cell))
    }

    #[inline]
    fn content_mut(&mut self, cell: Cell) -> Option<&mut Vec<u8>> {
        dispatch!(self, value => value.content_mut(cell))
    }

    #[inline]
    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        dispatch!(self, value => value.set_cell(cell, content))
    }

    #[inline]
    fn remove_cell(&mut self, cell: Cell) -> bool {
        dispatch!(self, value => value.remove_cell(cell))
    }

    #[inline]
    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        dispatch!(self, value => value.for_each_cell(visit))
    }

    #[inline]
    fn cell_count(&self) -> usize {
        dispatch!(self, value => value.cell_count())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        dispatch!(self, value => value.heap_bytes())
    }

    #[inline]
    fn encoding(&self) -> &'static str {
        dispatch!(self, value => value.encoding())
    }

    #[inline]
    fn is_visible(&self, now_ms: u64) -> bool {
        dispatch!(self, value => value.is_visible(now_ms))
    }

    #[inline]
    fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        dispatch!(self, value => value.scan_cells(cursor, count, visit))
    }

    #[inline]
    fn prefetch(&self, name: &[u8]) {
        dispatch!(self, value => value.prefetch(name))
    }
}
