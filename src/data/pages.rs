//! Memory for a large matrix: is there enough, and in which pages.
//!
//! Linux grants almost any request, and kills the process later if the pages cannot be found. So a
//! large request is first compared with what the system says is free.

use std::fs;
use std::path::Path;

use bytemuck::Pod;

/// A request below this is not worth the few files that a check reads.
const LEAST_CHECKED: usize = 16 << 20;

/// A request for more memory than there is.
#[derive(Debug, thiserror::Error)]
#[error(
    "this needs {} MB more memory, which is past the limit of what is free{}; use fewer rows or a larger machine",
    needed.div_ceil(1_000_000),
    free.map(|free| format!(" ({} MB)", free / 1_000_000)).unwrap_or_default()
)]
pub struct Shortage {
    needed: usize,
    free: Option<usize>,
}

/// Fails if the process is known not to have this many bytes left.
pub fn check(needed: usize) -> Result<(), Shortage> {
    match (needed >= LEAST_CHECKED).then(free).flatten() {
        Some(free) if free < needed => Err(Shortage { needed, free: Some(free) }),
        _ => Ok(()),
    }
}

/// The bytes left under the machine's memory, the limits of each enclosing control group, and `ulimit`.
fn free() -> Option<usize> {
    let text = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let after = |text: &str, name: &str| text.split_once(name)?.1.split_whitespace().next()?.parse::<usize>().ok();
    let [machine, status, limits, groups] =
        ["meminfo", "self/status", "self/limits", "self/cgroup"].map(|name| text(&Path::new("/proc").join(name)));
    let unused = 1024 * (after(&machine, "MemAvailable:")? + after(&machine, "SwapFree:").unwrap_or(0));
    let held = 1024 * after(&status, "RssAnon:")?;

    let mut caps = vec![after(&limits, "Max address space"), after(&limits, "Max data size")];
    for (marker, root, file) in
        [("0::/", "/sys/fs/cgroup", "memory.max"), (":memory:/", "/sys/fs/cgroup/memory", "memory.limit_in_bytes")]
    {
        let own = groups.lines().find_map(|line| line.split_once(marker)).map_or("", |(_, own)| own);
        let cap = |group: &Path| text(&Path::new(root).join(group).join(file)).trim().parse().ok();
        caps.extend(Path::new(own).ancestors().map(cap));
    }
    Some(caps.into_iter().flatten().map(|cap| cap.saturating_sub(held)).fold(unused, usize::min))
}

/// An empty vector with room for `capacity` elements, in huge pages where the system grants them.
/// Room that is never written costs nothing.
///
/// A sweep over gigabytes in 4 KiB pages spends much of its time translating addresses, above all
/// in a virtual machine. NumPy asks for huge pages for the same reason.
pub fn reserve<T>(capacity: usize) -> Result<Vec<T>, Shortage> {
    check(capacity.saturating_mul(size_of::<T>()))?;
    allocate(capacity)
}

fn allocate<T>(capacity: usize) -> Result<Vec<T>, Shortage> {
    let (mut vector, needed) = (Vec::<T>::new(), capacity.saturating_mul(size_of::<T>()));
    vector.try_reserve_exact(capacity).map_err(|_| Shortage { needed, free: None })?;
    Ok(in_huge_pages(vector))
}

/// Asks for huge pages for a vector's spare room. They are also several times quicker to write for the first time.
pub fn in_huge_pages<T>(#[cfg_attr(not(target_os = "linux"), expect(unused_mut))] mut vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    // SAFETY: this advice changes no byte. If it is refused the pages are merely small.
    unsafe {
        advise(vector.spare_capacity_mut(), libc::MADV_HUGEPAGE)
    };
    vector
}

/// Makes room for `more` elements. The vector doubles, or grows by a quarter when memory is short.
///
/// The old pages are given back as they are copied. An allocator would keep them for a while,
/// which raises the peak to as much as 2.7 times the matrix.
pub fn grow<T: Pod>(vector: &mut Vec<T>, more: usize) -> Result<(), Shortage> {
    /// Bytes that are copied before their pages are given back.
    const PIECE: usize = 32 << 20;
    let length = vector.len();
    if vector.capacity() - length >= more {
        return Ok(());
    }
    let with_spare = |spare: usize| {
        // Twice, because the other vectors of a matrix fill up at the same time.
        check(spare.max(more).saturating_mul(2 * size_of::<T>()))?;
        allocate(length + spare.max(more))
    };
    let mut old = std::mem::replace(vector, with_spare(length).or_else(|_| with_spare(length / 4))?);
    for piece in old.chunks_mut(PIECE / size_of::<T>()) {
        vector.extend_from_slice(piece);
        #[cfg(target_os = "linux")]
        // SAFETY: this advice turns bytes into zeros, and any bytes are a valid `Pod`.
        unsafe {
            advise(piece, libc::MADV_DONTNEED)
        };
    }
    Ok(())
}

/// Drops a vector, and gives its pages back at once. An allocator would keep them for a while.
pub fn release<T: Pod>(#[cfg_attr(not(target_os = "linux"), expect(unused))] mut vector: Vec<T>) {
    #[cfg(target_os = "linux")]
    // SAFETY: this advice turns bytes into zeros, and any bytes are a valid `Pod`.
    unsafe {
        advise(&mut vector, libc::MADV_DONTNEED)
    };
}

/// [`Vec::extend_from_slice`], if there is the memory.
pub fn append<T: Pod>(vector: &mut Vec<T>, more: &[T]) -> Result<(), Shortage> {
    grow(vector, more.len()).map(|()| vector.extend_from_slice(more))
}

/// Gives the system advice on the whole huge pages that lie inside `memory`.
///
/// # Safety
///
/// What the advice does to the bytes must leave them valid as `T`.
#[cfg(target_os = "linux")]
unsafe fn advise<T>(memory: &mut [T], advice: libc::c_int) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = memory.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let length = size_of_val(memory).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies inside `memory`, which is borrowed exclusively.
        unsafe { libc::madvise(start.wrapping_add(skipped).cast(), length, advice) };
    }
}
