//! A key, its deadline and its value in one allocation behind a thin pointer.
//!
//! ```text
//! header | key | deadline, if any | length byte, text    (a short string)
//! header | key | deadline, if any | padding, V           (anything else)
//! ```
//!
//! Invariants: the pointer owns an allocation with the layout that its header implies; every part
//! shown above but the padding is initialised; the shape bits and the lengths never change.

#![allow(unsafe_code)]

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::{alloc, slice};

use crate::collections::prefetch::prefetch;

pub(super) const MAX_TEXT: usize = u8::MAX as usize;

const HAS_DEADLINE: u32 = 1 << 31;
const HAS_TEXT: u32 = 1 << 30;
const MARK: u32 = HAS_TEXT - 1;
const ALIGN: usize = 8;

#[repr(C)]
struct Header {
    /// These are two bits that give the record's shape, and a mark that readers may change.
    bits: AtomicU32,
    key_len: u32,
}

/// The pointer to a record. It is packed, so that a table slot with its 32-bit fingerprint takes 12
/// bytes.
#[repr(C, packed(4))]
pub(super) struct Record<V>(NonNull<u8>, PhantomData<V>);

/// What follows the key: text of at most [`MAX_TEXT`] bytes, or a value.
#[derive(Debug, PartialEq)]
pub(super) enum Body<T, V> {
    Text(T),
    Value(V),
}

// SAFETY: a record owns its allocation and its value, as a `Box<V>` would.
unsafe impl<V: Send> Send for Record<V> {}
// SAFETY: shared access reads plain bytes, shares `V`, and writes only through an atomic.
unsafe impl<V: Sync> Sync for Record<V> {}

impl<V> Record<V> {
    /// Panics if the text is too long, or the key has 4 GiB or more.
    pub fn new(key: &[u8], deadline: Option<u64>, body: Body<&[u8], V>) -> Self {
        const { assert!(align_of::<V>() <= ALIGN) };
        let key_len = u32::try_from(key.len()).expect("requests bound a key's length");
        let text_len = match body {
            Body::Text(text) => Some(u8::try_from(text.len()).expect("the text is short")),
            Body::Value(_) => None,
        };
        let bits = deadline.map_or(0, |_| HAS_DEADLINE) | text_len.map_or(0, |_| HAS_TEXT);
        let key_end = size_of::<Header>() + key.len();
        let body_at = body_offset(key_end, bits);
        let layout = Self::layout(body_at, text_len);
        // SAFETY: the layout is not empty and has room for each part at the offset written to. The
        // header and the value are aligned; the deadline is written as bytes.
        unsafe {
            let Some(base) = NonNull::new(alloc::alloc(layout)) else {
                alloc::handle_alloc_error(layout)
            };
            base.cast().write(Header { bits: AtomicU32::new(bits), key_len });
            base.add(size_of::<Header>())
                .as_ptr()
                .copy_from_nonoverlapping(key.as_ptr(), key.len());
            if let Some(deadline) = deadline {
                base.add(key_end).cast().write_unaligned(deadline);
            }
            match body {
                Body::Text(text) => {
                    base.add(body_at).write(text.len() as u8);
                    base.add(body_at + 1)
                        .as_ptr()
                        .copy_from_nonoverlapping(text.as_ptr(), text.len());
                }
                Body::Value(value) => base.add(body_at).cast().write(value),
            }
            Self(base, PhantomData)
        }
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        // SAFETY: the key follows the header.
        unsafe {
            slice::from_raw_parts(self.at(size_of::<Header>()), self.header().key_len as usize)
        }
    }

    #[inline]
    pub fn deadline(&self) -> Option<u64> {
        // SAFETY: where the bit is set, the deadline follows the key.
        let read = || unsafe { self.at(self.key_end()).cast::<u64>().read_unaligned() };
        (self.bits() & HAS_DEADLINE != 0).then(read)
    }

    #[inline]
    pub fn body(&self) -> Body<&[u8], &V> {
        let body = self.at(self.body_at());
        // SAFETY: the shape bit says which body lies there, and it lives as long as `self`.
        unsafe {
            match self.text_len() {
                Some(len) => Body::Text(slice::from_raw_parts(body.add(1), len.into())),
                None => Body::Value(&*body.cast()),
            }
        }
    }

    #[inline]
    pub fn body_mut(&mut self) -> Body<&mut [u8], &mut V> {
        let body = self.at(self.body_at());
        // SAFETY: as in `body`, and `self` is borrowed exclusively. The length byte is left out.
        unsafe {
            match self.text_len() {
                Some(len) => Body::Text(slice::from_raw_parts_mut(body.add(1), len.into())),
                None => Body::Value(&mut *body.cast()),
            }
        }
    }

    pub fn set_deadline(&mut self, deadline: Option<u64>) {
        match (self.deadline(), deadline) {
            (None, None) => {}
            // SAFETY: there is a deadline after the key, and `self` is borrowed exclusively.
            (Some(_), Some(new)) => unsafe {
                self.at(self.key_end()).cast::<u64>().write_unaligned(new);
            },
            _ => self.rebuild(None, deadline),
        }
    }

    pub fn set_key(&mut self, key: &[u8]) {
        self.rebuild(Some(key), self.deadline());
    }

    /// Returns the mark: thirty bits that are the caller's to use, and zero at first.
    #[inline]
    pub fn mark(&self) -> u32 {
        self.bits() & MARK
    }

    /// Of two racing calls one may be lost; both store the same shape bits.
    #[inline]
    pub fn set_mark(&self, mark: u32) {
        self.header().bits.store((self.bits() & !MARK) | (mark & MARK), Relaxed);
    }

    pub fn allocated_bytes(&self) -> usize {
        Self::layout(self.body_at(), self.text_len()).size()
    }

    /// Starts to load enough for a typical key and short string.
    #[inline]
    pub fn prefetch(&self) {
        [0, 64, 88].into_iter().for_each(|offset| prefetch(self.at(offset)));
    }

    /// Moves the body to a new allocation.
    fn rebuild(&mut self, key: Option<&[u8]>, deadline: Option<u64>) {
        let key = key.unwrap_or(self.key());
        assert!(u32::try_from(key.len()).is_ok(), "requests bound a key's length");
        let body = match self.body() {
            Body::Text(text) => Body::Text(text),
            // SAFETY: `new` cannot panic now, and the old copy is freed below without being dropped.
            Body::Value(value) => Body::Value(unsafe { std::ptr::read(value) }),
        };
        let new = Self::new(key, deadline, body);
        new.set_mark(self.mark());
        // SAFETY: the old record is not used again, and its value has moved.
        unsafe { ManuallyDrop::new(std::mem::replace(self, new)).free() }
    }

    /// # Safety
    /// The record must not be used or dropped afterwards.
    unsafe fn free(&mut self) {
        // SAFETY: `new` allocated the record with this layout.
        unsafe { alloc::dealloc(self.at(0), Self::layout(self.body_at(), self.text_len())) }
    }

    #[inline]
    fn layout(body_at: usize, text_len: Option<u8>) -> Layout {
        let size = body_at + text_len.map_or(size_of::<V>(), |len| 1 + usize::from(len));
        Layout::from_size_align(size, ALIGN).expect("the key fits in memory")
    }

    #[inline]
    fn text_len(&self) -> Option<u8> {
        // SAFETY: where the bit is set, the body starts with its length.
        (self.bits() & HAS_TEXT != 0).then(|| unsafe { self.at(self.body_at()).read() })
    }

    #[inline]
    fn body_at(&self) -> usize {
        body_offset(self.key_end(), self.bits())
    }

    #[inline]
    fn key_end(&self) -> usize {
        size_of::<Header>() + self.header().key_len as usize
    }

    #[inline]
    fn bits(&self) -> u32 {
        self.header().bits.load(Relaxed)
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the allocation starts with its header.
        unsafe { &*self.at(0).cast() }
    }

    #[inline]
    fn at(&self, offset: usize) -> *mut u8 {
        self.0.as_ptr().wrapping_add(offset)
    }
}

#[inline]
fn body_offset(key_end: usize, bits: u32) -> usize {
    let end = key_end + if bits & HAS_DEADLINE != 0 { size_of::<u64>() } else { 0 };
    if bits & HAS_TEXT != 0 { end } else { end.next_multiple_of(ALIGN) }
}

impl<V: Clone> Clone for Record<V> {
    fn clone(&self) -> Self {
        let body = match self.body() {
            Body::Text(text) => Body::Text(text),
            Body::Value(value) => Body::Value(value.clone()),
        };
        let copy = Self::new(self.key(), self.deadline(), body);
        copy.set_mark(self.mark());
        copy
    }
}

impl<V> Drop for Record<V> {
    fn drop(&mut self) {
        // SAFETY: the value is dropped once, and nothing uses the record afterwards.
        unsafe {
            if let Body::Value(value) = self.body_mut() {
                std::ptr::drop_in_place(value);
            }
            self.free();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn keeps_its_parts_and_drops_its_value_once(
            text in proptest::option::of(vec(any::<u8>(), 0..=MAX_TEXT)),
            steps in vec((vec(any::<u8>(), 0..40), any::<Option<u64>>(), 0..=MARK), 1..8),
        ) {
            let value = Rc::new(7);
            let body = text.as_deref().map_or(Body::Value(value.clone()), Body::Text);
            let mut record = Record::new(&steps[0].0, steps[0].1, body);
            for (key, deadline, mark) in &steps {
                record.set_mark(*mark);
                record.set_deadline(*deadline);
                prop_assert_eq!(record.deadline(), *deadline);
                record.set_key(key);
                record = record.clone();
                prop_assert_eq!(record.key(), &key[..]);
                prop_assert_eq!((record.deadline(), record.mark()), (*deadline, *mark));
                prop_assert_eq!(record.body(), text.as_deref().map_or(Body::Value(&value), Body::Text));
            }
            drop(record);
            prop_assert_eq!(Rc::strong_count(&value), 1);
        }
    }
}
