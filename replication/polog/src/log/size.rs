//! The number of entries and bytes in a part of the POLog.

use std::ops::{Add, AddAssign, SubAssign};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Size {
    pub entries: usize,
    pub bytes: usize,
}

impl Add for Size {
    type Output = Size;

    fn add(self, other: Size) -> Size {
        Size { entries: self.entries + other.entries, bytes: self.bytes + other.bytes }
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Size) {
        *self = *self + other;
    }
}

impl SubAssign for Size {
    fn sub_assign(&mut self, other: Size) {
        self.entries -= other.entries;
        self.bytes -= other.bytes;
    }
}
