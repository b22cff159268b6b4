//! An open device, and all that it keeps.
//!
//! wgpu's errors arrive by callback. The first is kept, and every later readback returns it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::BufferUsages;

use super::profile::Profile;
use super::raw::{BLOCK_BYTES, MOST_BUFFERS, RECEIPTS, SLOT_WORDS, SLOTS, allocate};
use super::usage::GpuUsage;
use crate::backend::gpu::adapter::{self, Adapter};
use crate::backend::gpu::kernels::Variant;
use crate::parallel::lock;
use crate::{Error, Remedy, Result};

/// The host fills one outbox while the device empties the others.
const OUTBOXES: usize = 3;

/// What a device is opened for.
#[derive(Clone, PartialEq)]
pub struct Opening {
    /// Part of the adapter's description.
    pub adapter: Option<String>,
    /// Whether some buffer is too long for WebGPU's default limits.
    pub binds_more: bool,
    /// The bytes that cross the bus at a time.
    pub transfer_bytes: usize,
    /// Whether to time each kernel, which makes every submission wait.
    pub profile: bool,
}

/// Device memory of `len` 32-bit words, zero at first.
pub struct Buffer {
    pub(super) raw: wgpu::Buffer,
    pub(super) id: u64,
    pub len: usize,
    pub(super) ledger: Arc<Mutex<Ledger>>,
}

/// What outlives a buffer but must hear of its end.
#[derive(Default)]
pub(super) struct Ledger {
    pub live_bytes: u64,
    /// Made on first use, so that after the first few steps none is.
    pub bind_groups: HashMap<(Variant, [u64; MOST_BUFFERS]), wgpu::BindGroup>,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let mut ledger = lock(&self.ledger);
        ledger.live_bytes -= self.raw.size();
        ledger.bind_groups.retain(|(_, ids), _| !ids.contains(&self.id));
    }
}

/// Host memory that one submission's uniforms and uploads are copied from. wgpu would else allocate such memory for each
/// upload, and lose the device if that were refused.
pub(super) struct Outbox {
    pub buffer: wgpu::Buffer,
    pub is_mapped: Arc<AtomicBool>,
    /// The last submission that read it.
    pub reader: Option<wgpu::SubmissionIndex>,
}

/// Commands that are not yet submitted.
#[derive(Default)]
pub(super) struct Pending {
    /// It stays open from one dispatch to the next.
    pub pass: Option<wgpu::ComputePass<'static>>,
    pub encoder: Option<wgpu::CommandEncoder>,
    pub uniforms: Vec<u32>,
    /// The bytes of uploads in the outbox.
    pub staged: u64,
    /// The last of them, which is not recorded while the next may continue it: its buffer, and its bytes there.
    pub upload: Option<(wgpu::Buffer, std::ops::Range<u64>)>,
}

pub struct Device {
    pub adapter: Adapter,
    pub(super) opening: Opening,
    pub raw: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) fault: Arc<OnceLock<String>>,
    pub(super) pipelines: RefCell<HashMap<Variant, (wgpu::ComputePipeline, wgpu::BindGroupLayout)>>,
    pub(super) pending: RefCell<Pending>,
    pub(super) uniforms: wgpu::Buffer,
    pub(super) outboxes: RefCell<Vec<Outbox>>,
    pub(super) inbox: wgpu::Buffer,
    /// Each submission ends by writing its number here. Metal's driver can drop one without a word.
    pub(super) receipts: wgpu::Buffer,
    /// The submissions so far, and those whose receipts have been seen.
    pub(super) submitted: Cell<u32>,
    pub(super) confirmed: Cell<u32>,
    pub(super) ledger: Arc<Mutex<Ledger>>,
    /// How many buffers, pipelines and bind groups have been made.
    pub made: Cell<u64>,
    pub(super) profile: RefCell<Option<Profile>>,
    /// Whether the bytes held are counted as the allocator's blocks, or else as the buffers alone.
    pub counts_blocks: Cell<bool>,
    /// The bytes past which an allocation that may fail does, as a full device would. Only tests lower it.
    pub capacity: Cell<u64>,
    /// The number of a submission to drop, as a driver might. Only tests set it.
    pub dropped: Cell<Option<u32>>,
    pub usage: RefCell<GpuUsage>,
}

impl Device {
    /// Opens the adapter with no optional feature and within WebGPU's default limits, unless the opening needs more.
    pub(super) fn open(opening: Opening) -> Result<Self> {
        let (described, adapter) = adapter::choose(opening.adapter.as_deref())?;
        let mut required_limits = wgpu::Limits {
            max_storage_buffers_per_shader_stage: MOST_BUFFERS as u32,
            ..wgpu::Limits::downlevel_defaults()
        };
        if opening.binds_more {
            required_limits.max_buffer_size = adapter.limits().max_buffer_size;
            required_limits.max_storage_buffer_binding_size = adapter.limits().max_storage_buffer_binding_size;
        }
        let profiles = opening.profile && adapter.features().contains(wgpu::Features::TIMESTAMP_QUERY);
        let descriptor = wgpu::DeviceDescriptor {
            required_features: if profiles { wgpu::Features::TIMESTAMP_QUERY } else { wgpu::Features::empty() },
            required_limits,
            memory_hints: wgpu::MemoryHints::Manual { suballocated_device_memory_block_size: BLOCK_BYTES..BLOCK_BYTES },
            ..Default::default()
        };
        let (raw, queue) = pollster::block_on(adapter.request_device(&descriptor)).map_err(|error| {
            Error::Device(format!("the GPU cannot be opened: {error}. {}", Remedy::TryCpu.sentence()))
        })?;
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        raw.on_uncaptured_error(Arc::new(move |error| drop(on_error.set(error.to_string()))));
        raw.set_device_lost_callback(move |reason, message| {
            drop(on_loss.set(format!("the device was lost ({reason:?}) {message}")));
        });
        let outbox = |_| {
            let (size, usage) = (opening.transfer_bytes as u64, BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC);
            let buffer =
                raw.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: true });
            Outbox { buffer, is_mapped: Arc::new(true.into()), reader: None }
        };
        let uniforms = allocate(&raw, 4 * SLOT_WORDS * SLOTS, BufferUsages::UNIFORM | BufferUsages::COPY_DST);
        let inbox = allocate(&raw, 2 * opening.transfer_bytes, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let live_bytes = uniforms.size() + inbox.size() + (OUTBOXES * opening.transfer_bytes) as u64;
        let device = Self {
            adapter: described,
            queue,
            fault,
            pipelines: RefCell::default(),
            pending: RefCell::default(),
            uniforms,
            outboxes: RefCell::new((0..OUTBOXES).map(outbox).collect()),
            inbox,
            receipts: allocate(&raw, 4 * RECEIPTS, BufferUsages::COPY_SRC | BufferUsages::COPY_DST),
            submitted: 0.into(),
            confirmed: 0.into(),
            ledger: Arc::new(Mutex::new(Ledger { live_bytes, ..Ledger::default() })),
            made: 0.into(),
            profile: RefCell::new(profiles.then(|| Profile::new(&raw))),
            counts_blocks: false.into(),
            capacity: u64::MAX.into(),
            dropped: None.into(),
            usage: RefCell::default(),
            opening,
            raw,
        };
        device.check().map(|()| device)
    }

    /// The most words in one buffer.
    pub fn binding_words(&self) -> usize {
        let limits = self.raw.limits();
        (limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 31) / 4) as usize
    }

    /// Waits until the device has done this submission, or else all of them.
    pub(super) fn poll(&self, submission_index: Option<wgpu::SubmissionIndex>) {
        // wgpu panics if a device is lost during the wait.
        let wait =
            std::panic::AssertUnwindSafe(|| self.raw.poll(wgpu::PollType::Wait { submission_index, timeout: None }));
        let outcome = self.fault.get().is_none().then(|| self.waiting(|| std::panic::catch_unwind(wait)));
        match outcome {
            Some(Ok(Err(error))) => self.fail(error),
            Some(Err(_)) => self.fail("the device was lost"),
            None | Some(Ok(Ok(_))) => {}
        }
    }

    /// Counts the time of a call as a wait for the device.
    pub(super) fn waiting<R>(&self, call: impl FnOnce() -> R) -> R {
        let started = std::time::Instant::now();
        let outcome = call();
        self.usage.borrow_mut().wait_seconds += started.elapsed().as_secs_f64();
        outcome
    }

    pub(super) fn fail(&self, reason: impl ToString) {
        self.fault.get_or_init(|| reason.to_string());
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| {
            Err(Error::Device(format!("the GPU failed: {}", fault.split_whitespace().collect::<Vec<_>>().join(" "))))
        })
    }

    /// Each kernel's seconds since the last call, the longest first. Empty unless the device profiles.
    #[cfg(feature = "cli")]
    pub fn take_profile(&self) -> Vec<(&'static str, f64)> {
        let mut profile = self.profile.borrow_mut();
        let each = profile.iter_mut().flat_map(|profile| profile.seconds.drain());
        let mut times = Vec::from_iter(each.map(|(kernel, seconds)| (kernel.name(), seconds)));
        times.sort_by(|a, b| b.1.total_cmp(&a.1));
        times
    }
}
