//! Memory for a large matrix.

use std::collections::TryReserveError;

/// An empty vector with room for `capacity` elements, in huge pages where the system grants them.
/// Room that is never written costs nothing.
///
/// A sweep over gigabytes in 4 KiB pages spends much of its time translating addresses, above all
/// in a virtual machine. NumPy asks for huge pages for the same reason.
pub fn reserve<T>(capacity: usize) -> Result<Vec<T>, TryReserveError> {
    let mut vector = Vec::<T>::new();
    vector.try_reserve_exact(capacity)?;
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = vector.as_mut_ptr().cast::<u8>();
        let skipped = start.align_offset(HUGE_PAGE);
        let length = (capacity * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if length > 0 {
            // SAFETY: the range lies inside the vector's allocation, and this advice changes no byte
            // of it. If it is refused the pages are merely small.
            unsafe { libc::madvise(start.wrapping_add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
        }
    }
    Ok(vector)
}
