//! Among a million queries nearly every first read of an entry misses the cache. So the matchers
//! work in passes: one asks for all the entries that the next will read, and the misses overlap.

/// Starts loading the cache line that a value begins in.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    prefetch_at(value);
}

/// The same for any address, at which there need be nothing.
#[inline]
pub(super) fn prefetch_at<T: ?Sized>(address: *const T) {
    let address: *const i8 = address.cast();
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch neither faults nor changes memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
