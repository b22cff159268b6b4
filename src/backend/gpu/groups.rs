//! The groups of coordinates on the device. `shaders/lib/groups.wgsl` gives their layout.

use std::cell::{Ref, RefCell};

use super::context::Gpu;
use super::device::{Buffer, words};
use super::kernels::Kernel;
use super::layout::OPTIMALITY;
use crate::problem::{Norm, ShiftedGroups};
use crate::{Error, Remedy, Result};

/// One invocation goes through a group's members, and some drivers silently stop it after 65,535 rounds.
const MOST_MEMBERS: usize = 60_000;

pub struct Groups {
    pub count: usize,
    pub length: usize,
    pub table: Buffer,
    /// Three numbers for each coordinate.
    pub work: Buffer,
    /// A row of U's width for each group.
    spokes: RefCell<Buffer>,
    partials: Buffer,
}

impl Groups {
    pub fn new(gpu: &Gpu, ShiftedGroups { members, norms }: &ShiftedGroups) -> Result<Self> {
        if let Some(Norm { size, .. }) = norms.iter().find(|norm| norm.size > MOST_MEMBERS) {
            return Err(Error::Device(format!(
                "a group has {size} coefficients, and the GPU takes {MOST_MEMBERS} at most. {}",
                Remedy::UseCpu.sentence()
            )));
        }
        let (count, length) = (norms.len(), members.len());
        gpu.require_binding((2 * gpu.memory).max(OPTIMALITY) * count, "groups")?;
        let table = gpu.device.buffer(4 * count + 2 * length);
        let words_of = |Norm { first, size, weight, at_anchor }| words![4 * count + 2 * first, size, weight, at_anchor];
        gpu.device.upload_each(&table, 0, norms, words_of);
        gpu.device.upload_each(&table, 4 * count, members, |member| words![member.place, member.scale]);
        let [work, spokes, partials] = [3 * length, 0, OPTIMALITY * count].map(|words| gpu.device.buffer(words));
        Ok(Self { count, length, table, work, spokes: spokes.into(), partials })
    }

    pub fn spokes(&self, gpu: &Gpu, width: usize) -> Ref<'_, Buffer> {
        if self.spokes.borrow().len < width * self.count {
            self.spokes.replace(gpu.device.buffer(width.max(2 * gpu.memory) * self.count));
        }
        self.spokes.borrow()
    }

    /// Runs `group_prox.wgsl`, and leaves its sums at the head of the device's totals. Without a `prox`, which is σ and the
    /// place for the result, it measures the point.
    pub fn run(
        &self,
        gpu: &Gpu,
        penalties: &Buffer,
        [point, gradient, diagonal]: [&Buffer; 3],
        prox: Option<(f64, &Buffer)>,
    ) {
        let (sigma, out) = prox.unwrap_or((0.0, &gpu.nowhere[0]));
        let buffers = [penalties, &self.table, point, gradient, diagonal, &self.work, out, &self.partials];
        let kernel = Kernel::GroupProx.switched(&[prox.is_none()]);
        gpu.device.dispatch(kernel, self.count, &words![self.length, self.count, sigma], &buffers);
        gpu.device.count(16 * self.length, 150 * self.length);
        let (outputs, maximum) = if prox.is_some() { (2, None) } else { (OPTIMALITY, Some(OPTIMALITY - 1)) };
        gpu.fold(&self.partials, self.count, (&gpu.totals, 0..outputs), maximum);
    }
}
