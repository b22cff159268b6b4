//! The allocator of the command and of the Python package.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;

use mimalloc::MiMalloc;

/// A fit is over so soon that faulting in its vectors page by page is a fifth of it, and mimalloc takes huge pages and reuses
/// them. But it reserves tens of megabytes for each thread, so under a limit on address space the system's allocator is used.
pub struct Allocator;

/// It decides once, before the first block is handed out.
#[inline]
fn chosen() -> &'static dyn GlobalAlloc {
    /// Above this limit, what mimalloc reserves does not matter.
    const AMPLE: u64 = 64 << 30;
    static IS_CRAMPED: OnceLock<bool> = OnceLock::new();
    let is_cramped = IS_CRAMPED.get_or_init(|| {
        let is_cramped = crate::parallel::address_space().is_some_and(|bytes| (bytes as u64) < AMPLE);
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        if is_cramped {
            // SAFETY: this only sets an option. Without it glibc reserves 64 MiB for each thread too.
            unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
        }
        is_cramped
    });
    if *is_cramped { &System } else { &MiMalloc }
}

// SAFETY: every call goes, with its caller's promises, to one and the same allocator.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { chosen().alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { chosen().alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { chosen().realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { chosen().dealloc(block, layout) }
    }
}
