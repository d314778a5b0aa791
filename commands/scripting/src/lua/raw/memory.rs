//! Lua's allocator, which counts and limits its memory.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;

const ALIGNMENT: usize = align_of::<f64>();

#[derive(Default)]
pub struct Memory {
    pub used: Cell<usize>,
    pub limit: Cell<usize>,
    /// This is set only while Lua code runs. Rust asks [`has_room`](Self::has_room) instead.
    pub is_enforced: Cell<bool>,
}

impl Memory {
    #[inline]
    pub fn has_room(&self, bytes: usize) -> bool {
        self.used.get().saturating_add(bytes) <= self.limit.get()
    }
}

/// Allocates, resizes or frees a block.
///
/// # Safety
/// `memory` points to a [`Memory`]. `block` is null, or came from this function with `old_size`.
pub unsafe extern "C" fn allocate(
    memory: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    size: usize,
) -> *mut c_void {
    // SAFETY: The caller promises this.
    let memory = unsafe { &*memory.cast::<Memory>() };
    let is_refused =
        size > old_size && memory.is_enforced.get() && !memory.has_room(size - old_size);
    let Some(layout) = Layout::from_size_align(size, ALIGNMENT).ok().filter(|_| !is_refused) else {
        return ptr::null_mut();
    };
    memory.used.set(memory.used.get() + size - old_size);
    // SAFETY: The old layout is the one that the block was made with, and no new size is zero.
    let block = unsafe {
        let old_layout = Layout::from_size_align_unchecked(old_size, ALIGNMENT);
        match (block.is_null(), size) {
            (true, 0) => return block,
            (false, 0) => {
                alloc::dealloc(block.cast(), old_layout);
                return ptr::null_mut();
            }
            (true, _) => alloc::alloc(layout),
            (false, _) => alloc::realloc(block.cast(), old_layout, size),
        }
    };
    if block.is_null() {
        alloc::handle_alloc_error(layout);
    }
    block.cast()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_growth_is_refused_and_only_while_enforced() {
        let memory = Memory { limit: 100.into(), ..Memory::default() };
        let resize = |block, old_size, size| {
            // SAFETY: Each block below comes from here, and is given with its size.
            unsafe { allocate(ptr::from_ref(&memory).cast_mut().cast(), block, old_size, size) }
        };
        let block = resize(ptr::null_mut(), 0, 300);
        memory.is_enforced.set(true);
        assert!(resize(block, 300, 301).is_null() && resize(ptr::null_mut(), 0, 1).is_null());
        let block = resize(block, 300, 200);
        assert!(!block.is_null() && memory.used.get() == 200);
        assert!(resize(block, 200, 0).is_null() && memory.used.get() == 0);
    }
}
