//! Compiling a kernel, and launching it.

use super::handle::{Buffer, Device};
use super::raw::{SLOT_WORDS, SLOTS};
use crate::backend::gpu::kernels::{FOLD, GROUP, Variant, storage_access};
use crate::parallel::lock;

impl Device {
    /// [`Self::dispatch`] with at least this many invocations.
    pub fn invoke(&self, kernel: impl Into<Variant>, invocations: usize, uniform: &[u32], buffers: &[&Buffer]) {
        self.dispatch(kernel, invocations.div_ceil(GROUP), uniform, buffers);
    }

    /// Queues `groups` workgroups of a kernel, with `buffers` bound from 1 on.
    pub fn dispatch(&self, kernel: impl Into<Variant>, groups: usize, uniform: &[u32], buffers: &[&Buffer]) {
        if groups == 0 || self.fault.get().is_some() {
            return;
        }
        if self.pending.borrow().uniforms.len() == SLOTS * SLOT_WORDS {
            self.submit();
        }
        let (variant, mut profile) = (kernel.into(), self.profile.borrow_mut());
        let needs_pass = {
            let pending = self.pending.borrow();
            pending.pass.is_none() || pending.upload.is_some() || profile.is_some()
        };
        if needs_pass {
            let timestamp_writes = profile.as_mut().map(|profile| profile.stamp(variant.kernel));
            let descriptor = wgpu::ComputePassDescriptor { label: None, timestamp_writes };
            let pass = self.record(|encoder| encoder.begin_compute_pass(&descriptor).forget_lifetime());
            self.pending.borrow_mut().pass = Some(pass);
        }
        let mut pipelines = self.pipelines.borrow_mut();
        let (pipeline, layout) = pipelines.entry(variant).or_insert_with(|| self.compile(variant));
        let ids = std::array::from_fn(|place| buffers.get(place).map_or(0, |buffer| buffer.id));
        let bind_groups = &mut lock(&self.ledger).bind_groups;
        let bind_group = bind_groups.entry((variant, ids)).or_insert_with(|| self.bind(layout, buffers));
        let pending = &mut *self.pending.borrow_mut();
        let slot = pending.uniforms.len();
        pending.uniforms.extend(uniform);
        pending.uniforms.resize(slot + SLOT_WORDS, 0);
        if let Some(pass) = &mut pending.pass {
            pass.set_pipeline(pipeline);
            pass.set_bind_group(0, &*bind_group, &[4 * slot as u32]);
            pass.dispatch_workgroups(groups.min(FOLD) as u32, groups.div_ceil(FOLD) as u32, 1);
        }
        self.usage.borrow_mut().dispatches += 1;
    }

    fn compile(&self, variant: Variant) -> (wgpu::ComputePipeline, wgpu::BindGroupLayout) {
        use wgpu::BufferBindingType::{Storage, Uniform};
        self.made.update(|count| count + 1);
        let (source, name) = (variant.source(), variant.kernel.name());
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
}
