//! A wgpu device as the kernels use it: buffers, dispatches and readbacks, all counted.
//!
//! Dispatches pile up in one command encoder, which is submitted when the host needs an answer.
//! wgpu's errors arrive by callback. The first is kept, and every later readback returns it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, OnceLock};

use serde::Serialize;
use wgpu::BufferUsages;

use super::kernels::{FOLD, Kernel, storage_access};
use crate::{Error, Result};

/// Words in one dispatch's uniform: the 256 bytes that a dynamic offset must be a multiple of.
const SLOT_WORDS: usize = 64;
/// Dispatches in one submission, at most.
const SLOTS: usize = 256;
/// The most storage buffers that a kernel binds.
const MOST_BUFFERS: usize = 8;
/// Bytes that cross the bus at a time, which bounds the staging memory.
const TRANSFER_BYTES: usize = 1 << 20;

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
pub(super) use words;

/// Device memory of `len` 32-bit words, zero at first.
pub struct Buffer {
    raw: wgpu::Buffer,
    id: u64,
    pub len: usize,
    ledger: Rc<Ledger>,
}

/// What outlives a buffer but must hear of its end.
#[derive(Default)]
struct Ledger {
    live_bytes: Cell<u64>,
    /// Made on first use, so that after the first few steps none is.
    bind_groups: RefCell<HashMap<(Kernel, [u64; MOST_BUFFERS]), wgpu::BindGroup>>,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.ledger.live_bytes.update(|bytes| bytes - self.raw.size());
        self.ledger.bind_groups.borrow_mut().retain(|(_, ids), _| !ids.contains(&self.id));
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
    queue: wgpu::Queue,
    fault: Arc<OnceLock<String>>,
    /// The correction pairs that the shaders' tiles are sized for.
    memory: Cell<usize>,
    pipelines: RefCell<HashMap<Kernel, (wgpu::ComputePipeline, wgpu::BindGroupLayout)>>,
    pending: RefCell<Pending>,
    uniforms: wgpu::Buffer,
    staging: wgpu::Buffer,
    ledger: Rc<Ledger>,
    last_id: Cell<u64>,
    pub usage: RefCell<GpuUsage>,
}

impl Device {
    /// Opens the adapter with no optional feature and with WebGPU's default limits, but for larger
    /// buffers where it has them.
    pub fn open(adapter: &wgpu::Adapter) -> Result<Self> {
        let offered = adapter.limits();
        let required_limits = wgpu::Limits {
            max_buffer_size: offered.max_buffer_size,
            max_storage_buffer_binding_size: offered.max_storage_buffer_binding_size,
            max_storage_buffers_per_shader_stage: MOST_BUFFERS as u32,
            ..wgpu::Limits::downlevel_defaults()
        };
        let descriptor = wgpu::DeviceDescriptor { required_limits, ..Default::default() };
        let (raw, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|error| Error::Device(format!("the GPU cannot be opened: {error}. Try --backend cpu.")))?;
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        raw.on_uncaptured_error(Arc::new(move |error| drop(on_error.set(error.to_string()))));
        raw.set_device_lost_callback(move |reason, message| {
            drop(on_loss.set(format!("the device was lost ({reason:?}) {message}")));
        });
        let uniforms = allocate(&raw, 4 * SLOT_WORDS * SLOTS, BufferUsages::UNIFORM | BufferUsages::COPY_DST);
        let staging = allocate(&raw, TRANSFER_BYTES, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let ledger = Rc::new(Ledger { live_bytes: Cell::new(uniforms.size() + staging.size()), ..Ledger::default() });
        let (memory, pipelines, pending, last_id, usage) = Default::default();
        Ok(Self { raw, queue, fault, memory, pipelines, pending, uniforms, staging, ledger, last_id, usage })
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

    pub fn live_bytes(&self) -> u64 {
        self.ledger.live_bytes.get()
    }

    pub fn buffer(&self, len: usize) -> Buffer {
        // No binding may be smaller than the largest element that a shader declares.
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let raw = allocate(&self.raw, 4 * len.max(4), usage);
        self.ledger.live_bytes.update(|bytes| bytes + raw.size());
        let peak = &mut self.usage.borrow_mut().peak_bytes;
        *peak = self.live_bytes().max(*peak);
        self.last_id.update(|id| id + 1);
        Buffer { raw, id: self.last_id.get(), len, ledger: Rc::clone(&self.ledger) }
    }

    /// A buffer, or None if the device has no room for it.
    pub fn try_buffer(&self, len: usize) -> Option<Buffer> {
        let scope = self.raw.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffer = self.buffer(len);
        pollster::block_on(scope.pop()).is_none().then_some(buffer)
    }

    /// Overwrites part of a buffer, after all that has been dispatched.
    pub fn upload<T: bytemuck::Pod>(&self, buffer: &Buffer, first_word: usize, values: &[T]) {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.usage.borrow_mut().bytes_up += bytes.len() as u64;
        self.submit();
        for (offset, piece) in (4 * first_word..).step_by(8 * TRANSFER_BYTES).zip(bytes.chunks(8 * TRANSFER_BYTES)) {
            if self.fault.get().is_none() {
                self.queue.write_buffer(&buffer.raw, offset as u64, piece);
            }
            if bytes.len() > TRANSFER_BYTES {
                // wgpu frees its staging copy only once the transfer is done.
                self.queue.submit([]);
                self.wait();
            }
        }
    }

    pub fn upload_rounded(&self, buffer: &Buffer, values: impl IntoIterator<Item = f64>) {
        self.upload(buffer, 0, &values.into_iter().map(|value| value as f32).collect::<Vec<_>>());
    }

    pub fn copy(&self, from: &Buffer, from_word: usize, to: &Buffer, to_word: usize, words: usize) {
        let [from_byte, to_byte, bytes] = [from_word, to_word, words].map(|words| 4 * words as u64);
        self.record(|encoder| encoder.copy_buffer_to_buffer(&from.raw, from_byte, &to.raw, to_byte, bytes));
    }

    pub fn clear(&self, buffer: &Buffer) {
        self.record(|encoder| encoder.clear_buffer(&buffer.raw, 0, None));
    }

    fn record(&self, command: impl FnOnce(&mut wgpu::CommandEncoder)) {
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
        let mut bind_groups = self.ledger.bind_groups.borrow_mut();
        let bind_group = bind_groups.entry((kernel, ids)).or_insert_with(|| self.bind(layout, buffers));
        let slot = {
            let uniforms = &mut self.pending.borrow_mut().uniforms;
            let slot = uniforms.len();
            uniforms.extend(uniform);
            uniforms.resize(slot + SLOT_WORDS, 0);
            slot
        };
        self.record(|encoder| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(pipeline);
            pass.set_bind_group(0, &*bind_group, &[4 * slot as u32]);
            pass.dispatch_workgroups(groups.min(FOLD) as u32, groups.div_ceil(FOLD) as u32, 1);
        });
        self.usage.borrow_mut().dispatches += 1;
    }

    fn compile(&self, kernel: Kernel) -> (wgpu::ComputePipeline, wgpu::BindGroupLayout) {
        use wgpu::BufferBindingType::{Storage, Uniform};
        let (source, name) = (kernel.source(self.memory.get()), format!("{kernel:?}"));
        let types = std::iter::once(Uniform).chain(storage_access(&source).map(|read_only| Storage { read_only }));
        let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: binding == 0, min_binding_size: None },
            count: None,
        };
        let (label, entries): (_, Vec<_>) = (Some(name.as_str()), (0..).zip(types).map(entry).collect());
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
        }
        uniforms.clear();
    }

    /// Waits until the device has done all that is pending.
    pub fn wait(&self) {
        self.submit();
        if self.fault.get().is_none()
            && let Err(error) = self.raw.poll(wgpu::PollType::wait_indefinitely())
        {
            drop(self.fault.set(error.to_string()));
        }
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| {
            Err(Error::Device(format!("the GPU failed: {}", fault.split_whitespace().collect::<Vec<_>>().join(" "))))
        })
    }

    /// The first words of each of these buffers, end to end.
    pub fn download(&self, parts: &[(&Buffer, usize)]) -> Result<Vec<u32>> {
        let (mut words, mut staged) = (Vec::with_capacity(parts.iter().map(|(_, words)| words).sum()), 0);
        for &(buffer, length) in parts {
            let (mut first, end) = (0, 4 * length as u64);
            while first < end {
                if staged == self.staging.size() {
                    self.drain_staging(std::mem::take(&mut staged), &mut words)?;
                }
                let bytes = (end - first).min(self.staging.size() - staged);
                self.record(|encoder| encoder.copy_buffer_to_buffer(&buffer.raw, first, &self.staging, staged, bytes));
                (first, staged) = (first + bytes, staged + bytes);
            }
        }
        if staged > 0 {
            self.drain_staging(staged, &mut words)?;
        }
        self.check().map(|()| words)
    }

    fn drain_staging(&self, bytes: u64, words: &mut Vec<u32>) -> Result<()> {
        let failed = |reason: &dyn std::fmt::Display| Error::Device(format!("the GPU failed: {reason}"));
        self.submit();
        self.check()?;
        let (sender, receiver) = futures_intrusive::channel::shared::oneshot_channel();
        self.staging.map_async(wgpu::MapMode::Read, ..bytes, move |mapped| drop(sender.send(mapped)));
        self.wait();
        self.check()?;
        pollster::block_on(receiver.receive())
            .unwrap_or(Err(wgpu::BufferAsyncError))
            .map_err(|error| failed(&error))?;
        let view = self.staging.get_mapped_range(..bytes).map_err(|error| failed(&error))?;
        words.extend(view.as_chunks().0.iter().map(|&word| u32::from_ne_bytes(word)));
        drop(view);
        self.staging.unmap();
        let mut usage = self.usage.borrow_mut();
        (usage.readbacks, usage.bytes_down) = (usage.readbacks + 1, usage.bytes_down + bytes);
        Ok(())
    }

    /// [`Self::download`] for buffers of f32.
    pub fn download_floats(&self, parts: &[(&Buffer, usize)]) -> Result<Vec<f64>> {
        Ok(self.download(parts)?.into_iter().map(|word| f32::from_bits(word).into()).collect())
    }
}

fn allocate(device: &wgpu::Device, bytes: usize, usage: BufferUsages) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false })
}
