//! A hint to the processor to start loading a cache line.

#![allow(unsafe_code)]

#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address, and every x86-64 processor has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, whatever the address, and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
    let _ = address;
}

/// Starts to load the first 2 KiB of `items`.
#[inline]
pub fn prefetch_slice<T>(items: &[T]) {
    const LINE: usize = 64;
    for offset in (0..size_of_val(items).min(32 * LINE)).step_by(LINE) {
        prefetch(items.as_ptr().wrapping_byte_add(offset));
    }
}
