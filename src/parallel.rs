//! How work is shared among threads. The cuts depend on sizes and on the number of threads alone,
//! never on timing, so sums come out the same on every run.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::{Error, Result};

/// The least work, in matrix entries, that repays waking another thread.
const WORK_PER_PART: usize = 16_000;

thread_local! {
    /// Whether this thread belongs to a pool that [`in_pool`] made, which runs one piece of work only.
    static IS_DEDICATED: Cell<bool> = const { Cell::new(false) };
}

/// Into how many parts to cut this much work.
pub fn parts(work: usize) -> usize {
    (work / WORK_PER_PART).clamp(1, rayon::current_num_threads())
}

/// Maps runs of `0..count` on all threads. Their length is fixed, so sums of the results do not depend on the threads.
pub fn in_runs<R: Send>(count: usize, map: impl Fn(Range<usize>) -> R + Sync) -> Vec<R> {
    const RUN: usize = 2048;
    (0..count.div_ceil(RUN)).into_par_iter().map(|run| map(run * RUN..count.min((run + 1) * RUN))).collect()
}

/// Cuts `slice` into pieces of these lengths.
pub fn split<T>(mut slice: &mut [T], lengths: impl IntoIterator<Item = usize>) -> Vec<&mut [T]> {
    let cut = |length| {
        let (piece, rest) = std::mem::take(&mut slice).split_at_mut(length);
        slice = rest;
        piece
    };
    lengths.into_iter().map(cut).collect()
}

/// Locks what a panic elsewhere cannot have left half changed, or can only have left out of date.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A user's number of threads, where −1 is one for each core, −2 one fewer, and so on.
pub fn thread_count(count: isize) -> usize {
    usize::try_from(count).unwrap_or_else(|_| (cores() + 1).saturating_add_signed(count).max(1))
}

/// The threads that were asked for, or else those that the environment allows, as joblib sets it in its workers.
pub fn wanted_threads(threads: Option<usize>) -> usize {
    let set =
        |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|&count: &usize| count > 0);
    threads
        .or_else(|| set("RAYON_NUM_THREADS"))
        .or_else(|| Some(set("OMP_NUM_THREADS")?.min(cores())))
        .unwrap_or_else(cores)
}

/// The limit on this process's address space, as `ulimit -v` sets it. It allocates nothing.
pub fn address_space() -> Option<usize> {
    #[cfg(target_os = "linux")]
    {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: the call only writes to `limit`.
        unsafe { libc::getrlimit(libc::RLIMIT_AS, &raw mut limit) };
        usize::try_from(limit.rlim_cur).ok().filter(|_| limit.rlim_cur != libc::RLIM_INFINITY)
    }
    #[cfg(not(target_os = "linux"))]
    None
}

/// Runs `work` in a pool of its own, with those of the wanted threads that the address space has room for.
pub fn in_pool<R: Send>(threads: Option<usize>, work: impl FnOnce() -> R + Send) -> Result<R> {
    /// What a thread's stack, its heap and its buffers for matrix products may take.
    const THREAD_BYTES: usize = 128 << 20;
    let room = address_space().map_or(usize::MAX, |bytes| (bytes / THREAD_BYTES).max(1));
    let builder = rayon::ThreadPoolBuilder::new().num_threads(wanted_threads(threads).min(room));
    let mut threads = Vec::new();
    let spawn = |thread: rayon::ThreadBuilder| {
        threads.push(std::thread::Builder::new().name("proxqn-fit".into()).spawn(|| thread.run())?);
        Ok(())
    };
    let pool = builder.start_handler(|_| IS_DEDICATED.set(true)).spawn_handler(spawn).build();
    let result = pool.map_err(|error| Error::Device(format!("cannot start the threads: {error}")))?.install(work);
    // A graphics driver cleans up when a thread that used it ends, which must not race with the process's end.
    threads.into_iter().for_each(|thread| drop(thread.join()));
    Ok(result)
}

/// Runs `work` while the pool's other threads watch for a share of it. A sweep over small data takes
/// a tenth of a millisecond, and waking a thread can take longer.
///
/// In a pool that the caller lent, `work` simply runs. A watch there would have to wait for threads
/// that are busy with other jobs, and would keep those that it reached from returning to theirs.
pub fn with_threads_awake<R>(work: impl FnOnce() -> R) -> R {
    /// After this long without work, a thread naps between looks.
    const RESTLESS: Duration = Duration::from_millis(2);
    const NAP: Duration = Duration::from_micros(100);
    /// Ends the watch even if `work` unwinds.
    struct Watch<'a>(&'a AtomicBool);
    impl Drop for Watch<'_> {
        fn drop(&mut self) {
            self.0.store(false, Ordering::Relaxed);
        }
    }
    if !IS_DEDICATED.get() {
        return work();
    }
    let (watching, leader) = (&AtomicBool::new(true), rayon::current_thread_index());
    rayon::in_place_scope(|scope| {
        let _watch = Watch(watching);
        scope.spawn_broadcast(move |_, thread| {
            let mut last_job = Instant::now();
            while Some(thread.index()) != leader && watching.load(Ordering::Relaxed) {
                match rayon::yield_now() {
                    Some(rayon::Yield::Executed) => last_job = Instant::now(),
                    _ if last_job.elapsed() < RESTLESS => std::thread::yield_now(),
                    _ => std::thread::sleep(NAP),
                }
            }
        });
        work()
    })
}
