//! An open device, its buffers and its dispatches.
//!
//! Dispatches pile up in one command encoder, which is submitted when the host needs an answer.
//! wgpu's errors arrive by callback. The first is kept, and every later readback returns it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use serde::Serialize;
use wgpu::BufferUsages;

use super::profile::Profile;
use super::raw::{SLOTS, allocate};
use crate::backend::gpu::kernels::{FOLD, Kernel, storage_access};
use crate::parallel::lock;
use crate::{Error, Remedy, Result};

/// Words in one dispatch's uniform: the 256 bytes that a dynamic offset must be a multiple of.
const SLOT_WORDS: usize = 64;
/// The most storage buffers that a kernel binds.
const MOST_BUFFERS: usize = 8;

/// Bytes that cross the bus at a time, which bounds the staging memory.
pub const TRANSFER_BYTES: usize = 1 << 20;

/// The work of the GPU during a fit.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct GpuUsage {
    /// Kernels launched.
    pub dispatches: u64,
    /// Times that the host waited for numbers from the device.
    pub readbacks: u64,
    /// Bytes sent to the device.
    pub bytes_up: u64,
    /// Bytes read from it.
    pub bytes_down: u64,
    /// The most bytes held in device buffers at one time.
    pub peak_bytes: u64,
    /// The passes that the CPU made in f64, to set up, refine and certify.
    pub host_passes: f64,
}

/// A number in a kernel's uniform.
pub trait Word {
    fn word(self) -> u32;
}

impl Word for usize {
    fn word(self) -> u32 {
        self as u32
    }
}

impl Word for bool {
    fn word(self) -> u32 {
        self.into()
    }
}

impl Word for f64 {
    fn word(self) -> u32 {
        (self as f32).to_bits()
    }
}

/// A kernel's uniform, from its fields in order.
macro_rules! words {
    ($($field:expr),* $(,)?) => { [$($crate::backend::gpu::device::Word::word($field)),*] };
}
pub(in crate::backend::gpu) use words;

/// Device memory of `len` 32-bit words, zero at first.
pub struct Buffer {
    pub(super) raw: wgpu::Buffer,
    id: u64,
    pub len: usize,
    ledger: Arc<Mutex<Ledger>>,
}

/// What outlives a buffer but must hear of its end.
#[derive(Default)]
struct Ledger {
    live_bytes: u64,
    /// Made on first use, so that after the first few steps none is.
    bind_groups: HashMap<(Kernel, [u64; MOST_BUFFERS]), wgpu::BindGroup>,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let mut ledger = lock(&self.ledger);
        ledger.live_bytes -= self.raw.size();
        ledger.bind_groups.retain(|(_, ids), _| !ids.contains(&self.id));
    }
}

/// Commands that are not yet submitted.
#[derive(Default)]
struct Pending {
    encoder: Option<wgpu::CommandEncoder>,
    uniforms: Vec<u32>,
}

pub struct Device {
    pub raw: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) fault: Arc<OnceLock<String>>,
    /// The correction pairs that the shaders' tiles are sized for.
    memory: Cell<usize>,
    /// The loss that `derivatives.wgsl` imports.
    loss: Cell<&'static str>,
    pipelines: RefCell<HashMap<Kernel, (wgpu::ComputePipeline, wgpu::BindGroupLayout)>>,
    pending: RefCell<Pending>,
    uniforms: wgpu::Buffer,
    pub(super) staging: wgpu::Buffer,
    ledger: Arc<Mutex<Ledger>>,
    /// How many buffers, pipelines and bind groups have been made.
    pub made: Cell<u64>,
    profile: RefCell<Option<Profile>>,
    /// The bytes past which an allocation that may fail does, as a full device would. Only tests lower it.
    pub capacity: u64,
    pub usage: RefCell<GpuUsage>,
}

impl Device {
    /// Opens the adapter with no optional feature and within WebGPU's default limits, unless the
    /// request needs timestamps, or a buffer that those limits would not bind.
    pub fn open(adapter: &wgpu::Adapter, longest_vector: u64, profile: bool) -> Result<Self> {
        let mut required_limits = wgpu::Limits {
            max_storage_buffers_per_shader_stage: MOST_BUFFERS as u32,
            ..wgpu::Limits::downlevel_defaults()
        };
        if longest_vector > required_limits.max_storage_buffer_binding_size {
            required_limits.max_buffer_size = adapter.limits().max_buffer_size;
            required_limits.max_storage_buffer_binding_size = adapter.limits().max_storage_buffer_binding_size;
        }
        let profiles = profile && adapter.features().contains(wgpu::Features::TIMESTAMP_QUERY);
        let required_features = if profiles { wgpu::Features::TIMESTAMP_QUERY } else { wgpu::Features::empty() };
        let descriptor = wgpu::DeviceDescriptor { required_features, required_limits, ..Default::default() };
        let (raw, queue) = pollster::block_on(adapter.request_device(&descriptor)).map_err(|error| {
            Error::Device(format!("the GPU cannot be opened: {error}. {}", Remedy::TryCpu.sentence()))
        })?;
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        raw.on_uncaptured_error(Arc::new(move |error| drop(on_error.set(error.to_string()))));
        raw.set_device_lost_callback(move |reason, message| {
            drop(on_loss.set(format!("the device was lost ({reason:?}) {message}")));
        });
        let uniforms = allocate(&raw, 4 * SLOT_WORDS * SLOTS, BufferUsages::UNIFORM | BufferUsages::COPY_DST);
        let staging = allocate(&raw, TRANSFER_BYTES, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let ledger = Arc::new(Mutex::new(Ledger { live_bytes: uniforms.size() + staging.size(), ..Ledger::default() }));
        let (memory, loss, pipelines, pending, made, usage) = Default::default();
        let (profile, capacity) = (RefCell::new(profiles.then(|| Profile::new(&raw))), u64::MAX);
        Ok(Self {
            raw,
            queue,
            fault,
            memory,
            loss,
            pipelines,
            pending,
            uniforms,
            staging,
            ledger,
            made,
            profile,
            capacity,
            usage,
        })
    }

    /// The most words in one buffer.
    pub fn binding_words(&self) -> usize {
        let limits = self.raw.limits();
        (limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 31) / 4) as usize
    }

    /// Has the kernels with a tile compiled for this many correction pairs from now on.
    pub fn size_tiles(&self, memory: usize) {
        if self.memory.replace(memory) != memory {
            self.pipelines.borrow_mut().retain(|kernel, _| !matches!(kernel, Kernel::Gram | Kernel::Prox));
        }
    }

    /// Has the response compiled for this loss from now on.
    pub fn use_loss(&self, loss: &'static str) {
        if self.loss.replace(loss) != loss {
            self.pipelines.borrow_mut().remove(&Kernel::Derivatives);
        }
    }

    pub fn live_bytes(&self) -> u64 {
        lock(&self.ledger).live_bytes
    }

    pub fn buffer(&self, len: usize) -> Buffer {
        // Shaders read up to four words at a time, and no binding may be smaller than that.
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let raw = allocate(&self.raw, 4 * len.max(1).next_multiple_of(4), usage);
        lock(&self.ledger).live_bytes += raw.size();
        let peak = &mut self.usage.borrow_mut().peak_bytes;
        *peak = self.live_bytes().max(*peak);
        self.made.update(|count| count + 1);
        Buffer { raw, id: self.made.get(), len, ledger: Arc::clone(&self.ledger) }
    }

    /// A buffer, or None if the device has no room for it.
    pub fn try_buffer(&self, len: usize) -> Option<Buffer> {
        self.unless_full(self.live_bytes() + 4 * len as u64, || self.buffer(len))
    }

    /// How many of `bytes` more the device grants, when asked for them in pieces.
    pub fn room(&self, bytes: u64, piece: u64) -> u64 {
        let ask = |granted: u64| {
            let size = piece.min(bytes - granted);
            self.unless_full(self.live_bytes() + granted + size, || {
                allocate(&self.raw, size as usize, BufferUsages::STORAGE)
            })
        };
        let granted: Vec<_> = (0..bytes).step_by(piece as usize).map_while(ask).collect();
        let room = granted.into_iter().map(|buffer| buffer.size()).sum();
        self.free_dropped();
        room
    }

    fn unless_full<T>(&self, total_bytes: u64, allocate: impl FnOnce() -> T) -> Option<T> {
        let scope = self.raw.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let allocation = (total_bytes <= self.capacity).then(allocate);
        pollster::block_on(scope.pop()).map_or(allocation, |_| None)
    }

    /// wgpu gives memory back only once the device has finished with it.
    pub fn free_dropped(&self) {
        self.submit();
        self.poll();
    }

    pub fn copy(&self, from: &Buffer, from_word: usize, to: &Buffer, to_word: usize, words: usize) {
        let [from_byte, to_byte, bytes] = [from_word, to_word, words].map(|words| 4 * words as u64);
        self.record(|encoder| encoder.copy_buffer_to_buffer(&from.raw, from_byte, &to.raw, to_byte, bytes));
    }

    pub fn clear(&self, buffer: &Buffer) {
        self.record(|encoder| encoder.clear_buffer(&buffer.raw, 0, None));
    }

    pub(super) fn record(&self, command: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let encoder = &mut self.pending.borrow_mut().encoder;
        command(encoder.get_or_insert_with(|| self.raw.create_command_encoder(&Default::default())));
    }

    /// Runs `groups` workgroups of a kernel, with `buffers` bound from 1 on.
    pub fn dispatch(&self, kernel: Kernel, groups: usize, uniform: &[u32], buffers: &[&Buffer]) {
        if groups == 0 || self.fault.get().is_some() {
            return;
        }
        if self.pending.borrow().uniforms.len() == SLOTS * SLOT_WORDS {
            self.submit();
        }
        let mut pipelines = self.pipelines.borrow_mut();
        let (pipeline, layout) = pipelines.entry(kernel).or_insert_with(|| self.compile(kernel));
        let ids = std::array::from_fn(|place| buffers.get(place).map_or(0, |buffer| buffer.id));
        let bind_groups = &mut lock(&self.ledger).bind_groups;
        let bind_group = bind_groups.entry((kernel, ids)).or_insert_with(|| self.bind(layout, buffers));
        let slot = {
            let uniforms = &mut self.pending.borrow_mut().uniforms;
            let slot = uniforms.len();
            uniforms.extend(uniform);
            uniforms.resize(slot + SLOT_WORDS, 0);
            slot
        };
        self.record(|encoder| {
            let mut profile = self.profile.borrow_mut();
            let timestamp_writes = profile.as_mut().map(|profile| profile.stamp(kernel));
            let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
            pass.set_pipeline(pipeline);
            pass.set_bind_group(0, &*bind_group, &[4 * slot as u32]);
            pass.dispatch_workgroups(groups.min(FOLD) as u32, groups.div_ceil(FOLD) as u32, 1);
        });
        self.usage.borrow_mut().dispatches += 1;
    }

    fn compile(&self, kernel: Kernel) -> (wgpu::ComputePipeline, wgpu::BindGroupLayout) {
        use wgpu::BufferBindingType::{Storage, Uniform};
        self.made.update(|count| count + 1);
        let (source, name) = (kernel.source(self.memory.get(), self.loss.get()), kernel.name());
        let types = std::iter::once(Uniform).chain(storage_access(&source).map(|read_only| Storage { read_only }));
        let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: binding == 0, min_binding_size: None },
            count: None,
        };
        let (label, entries): (_, Vec<_>) = (Some(name), (0..).zip(types).map(entry).collect());
        let bindings = self.raw.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let layout =
            wgpu::PipelineLayoutDescriptor { label, bind_group_layouts: &[Some(&bindings)], immediate_size: 0 };
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let pipeline = self.raw.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&self.raw.create_pipeline_layout(&layout)),
            module: &self.raw.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
            entry_point: Some("main"),
            // Every kernel writes its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        (pipeline, bindings)
    }

    fn bind(&self, layout: &wgpu::BindGroupLayout, buffers: &[&Buffer]) -> wgpu::BindGroup {
        self.made.update(|count| count + 1);
        let size = wgpu::BufferSize::new(4 * SLOT_WORDS as u64);
        let slot = wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.uniforms, offset: 0, size });
        let resources = std::iter::once(slot).chain(buffers.iter().map(|buffer| buffer.raw.as_entire_binding()));
        let entries: Vec<_> =
            (0..).zip(resources).map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource }).collect();
        self.raw.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries })
    }

    /// Hands the pending commands to the device, without waiting.
    pub fn submit(&self) {
        let Pending { encoder, uniforms } = &mut *self.pending.borrow_mut();
        if let Some(encoder) = encoder.take().filter(|_| self.fault.get().is_none()) {
            self.usage.borrow_mut().bytes_up += 4 * uniforms.len() as u64;
            self.queue.write_buffer(&self.uniforms, 0, bytemuck::cast_slice(uniforms));
            self.queue.submit([encoder.finish()]);
            if let Some(profile) = &mut *self.profile.borrow_mut() {
                profile.collect(&self.raw, &self.queue, |buffer, bytes, words| self.read_mapped(buffer, bytes, words));
            }
        }
        uniforms.clear();
    }

    /// Waits until the device has done all that has been submitted.
    pub(super) fn poll(&self) {
        // wgpu panics if a device is lost during the wait.
        let wait = std::panic::AssertUnwindSafe(|| self.raw.poll(wgpu::PollType::wait_indefinitely()));
        match self.fault.get().is_none().then(|| std::panic::catch_unwind(wait)) {
            Some(Ok(Err(error))) => self.fail(error),
            Some(Err(_)) => self.fail("the device was lost"),
            None | Some(Ok(Ok(_))) => {}
        }
    }

    pub(super) fn fail(&self, reason: impl ToString) {
        self.fault.get_or_init(|| reason.to_string());
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| {
            Err(Error::Device(format!("the GPU failed: {}", fault.split_whitespace().collect::<Vec<_>>().join(" "))))
        })
    }
}

impl Device {
    /// Each kernel's seconds since the last call, the longest first. Empty unless the device profiles.
    #[cfg(feature = "cli")]
    pub fn take_profile(&self) -> Vec<(Kernel, f64)> {
        let mut times: Vec<_> =
            self.profile.borrow_mut().iter_mut().flat_map(|profile| profile.seconds.drain()).collect();
        times.sort_by(|a, b| b.1.total_cmp(&a.1));
        times
    }
}
