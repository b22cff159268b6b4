//! The correction pairs on the device, sharded by coordinates. `shaders/lib/pairs.wgsl` gives the
//! layout.

use std::ops::Range;

use super::context::Gpu;
use super::device::{Buffer, Word, words};
use super::groups::Groups;
use super::kernels::{GROUP, Kernel, Variant};
use super::layout::{SCALARS, pair_outputs, prox_outputs};
use crate::Result;
use crate::backend::subproblems::{GramSums, MAX_MEMORY, ProxSums, Psi, Split, Subproblem, unpack_symmetric};

/// Arrays in a shard ahead of the pairs.
pub const SOLVER_ARRAYS: usize = 5;
/// The tiles for one workgroup. At the largest memory that is up to 25,000 rounds of its loops,
/// and some drivers silently stop an invocation after 65,535.
const TILES: usize = 16;
/// A short vector has fewer, until it has this many workgroups to fill a card with.
const LEAST_GROUPS: usize = 128;

/// The coordinates for one workgroup, in vectors of this length.
pub fn group_length(length: usize) -> usize {
    GROUP * (length / (LEAST_GROUPS * GROUP)).clamp(2, TILES)
}

pub struct Pairs {
    shards: Vec<PairShard>,
    memory: usize,
    all_groups: usize,
    partials: Buffer,
}

struct PairShard {
    coordinates: Range<usize>,
    groups: Range<usize>,
    buffer: Buffer,
}

/// The fields of `Run` that are the same for every shard.
#[derive(Default)]
struct Run<'a> {
    width: usize,
    sigma: f64,
    alpha: f64,
    split: usize,
    distance: f64,
    slot: usize,
    other_slot: usize,
    coefficients: &'a [f64],
    /// For a kernel that does not stride: its invocations for a shard of this many coordinates.
    invocations: Option<&'a dyn Fn(usize) -> usize>,
}

impl Pairs {
    pub fn new(gpu: &Gpu, length: usize, memory: usize) -> Self {
        let arrays = SOLVER_ARRAYS + 2 * memory.min(MAX_MEMORY);
        let (most, mut all_groups) = ((gpu.shard_words() / arrays / GROUP).max(1) * GROUP, 0);
        let shard = |first: usize| {
            let coordinates = first..length.min(first + most);
            let groups = all_groups..all_groups + coordinates.len().div_ceil(group_length(length));
            all_groups = groups.end;
            PairShard { buffer: gpu.device.buffer(arrays * coordinates.len()), coordinates, groups }
        };
        let shards = (0..length).step_by(most).map(shard).collect();
        Self { shards, memory, all_groups, partials: gpu.device.buffer(pair_outputs(memory) * all_groups) }
    }

    pub fn store(&self, gpu: &Gpu, slot: usize, s: &Buffer, y: &Buffer) {
        for PairShard { coordinates, buffer, .. } in &self.shards {
            for (array, vector) in (SOLVER_ARRAYS + 2 * slot..).zip([s, y]) {
                gpu.device.copy(vector, coordinates.start, buffer, array * coordinates.len(), coordinates.len());
            }
        }
    }

    /// Runs a kernel that imports `pairs` on every shard. `buffers` are bound from 2 on.
    fn sweep(&self, gpu: &Gpu, kernel: impl Into<Variant> + Copy, run: &Run, buffers: &[&Buffer]) {
        let length = self.shards.last().map_or(0, |shard| shard.coordinates.end);
        gpu.device.count((run.width + 3 * buffers.len()) * length, (6 * run.width + 20) * length);
        for PairShard { coordinates, groups, buffer } in &self.shards {
            let workgroups = run.invocations.map_or(groups.len(), |count| count(coordinates.len()).div_ceil(GROUP));
            #[rustfmt::skip]
            let head = words![
                coordinates.start, coordinates.len(), run.width, groups.len(), groups.start, self.all_groups,
                run.sigma, run.alpha, run.split, run.distance, run.slot, run.other_slot,
            ];
            let uniform: Vec<u32> = head.into_iter().chain(run.coefficients.iter().map(|c| c.word())).collect();
            gpu.device.dispatch(kernel, workgroups, &uniform, &[&[buffer], buffers].concat());
        }
    }

    fn totals(&self, gpu: &Gpu, outputs: usize) -> Result<Vec<f64>> {
        gpu.fold(&self.partials, self.all_groups, (&gpu.totals, 0..outputs), None);
        gpu.device.download_floats([(&gpu.totals, outputs)]).map(|[totals]| totals)
    }

    pub fn add(&self, gpu: &Gpu, slot: usize, distance: f64, other_slot: usize) {
        self.sweep(gpu, Kernel::AddPair, &Run { slot, distance, other_slot, ..Run::default() }, &[&gpu.nothing]);
    }

    /// Leaves the [`GramSums`] at the head of the device's totals, and returns how many they are.
    pub fn queue_gram(&self, gpu: &Gpu, count: usize, slots: Range<usize>, subproblem: &Subproblem<Gpu>) -> usize {
        let (width, &Subproblem { diagonal, point, gradient, .. }) = (2 * count, subproblem);
        let buffers = [diagonal, penalties(subproblem), point, gradient, &self.partials];
        for (other_slot, slot) in slots.clone().enumerate() {
            self.sweep(
                gpu,
                Kernel::Gram.for_pairs(self.memory),
                &Run { width, slot, other_slot, ..Run::default() },
                &buffers,
            );
        }
        let outputs = GramSums::PER_COLUMN * width * slots.len();
        gpu.fold(&self.partials, self.all_groups, (&gpu.totals, 0..outputs), None);
        outputs
    }

    pub fn prox(
        &self,
        gpu: &Gpu,
        subproblem: &Subproblem<Gpu>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &Buffer,
    ) -> Result<ProxSums> {
        if let Psi::Grouped(_, groups) = subproblem.psi {
            return self.group_prox(gpu, groups, subproblem, (sigma, coefficients), out);
        }
        let (width, alpha) = (coefficients.len(), split.alpha(sigma));
        let (split, distance) = match split {
            Split::Whole => (0, 0.0),
            Split::Start { .. } => (1, 0.0),
            Split::Multiplier { .. } => (2, 0.0),
            Split::Advance { length, .. } => (3, length),
            Split::Gradient { momentum: None, .. } => (4, 0.0),
            Split::Gradient { momentum: Some(momentum), .. } => (5, momentum),
        };
        let Subproblem { diagonal, point, gradient, .. } = *subproblem;
        let buffers = [diagonal, penalties(subproblem), point, gradient, out, &self.partials];
        self.sweep(
            gpu,
            Kernel::Prox.for_pairs(self.memory),
            &Run { width, sigma, alpha, split, distance, coefficients, ..Run::default() },
            &buffers,
        );
        Ok(prox_sums(width, &self.totals(gpu, prox_outputs(width))?))
    }

    fn group_prox(
        &self,
        gpu: &Gpu,
        groups: &Groups,
        subproblem @ &Subproblem { diagonal, point, gradient, .. }: &Subproblem<Gpu>,
        (sigma, coefficients): (f64, &[f64]),
        out: &Buffer,
    ) -> Result<ProxSums> {
        let (width, slot, other_slot) = (coefficients.len(), groups.length, groups.count);
        let buffers = [diagonal, &groups.table, &groups.work, &groups.spokes(gpu, width), &self.partials];
        let sweep = |mode: usize, invocations| {
            let run = Run { width, slot, other_slot, coefficients, invocations, ..Run::default() };
            self.sweep(gpu, Variant::from(Kernel::GroupPairs).in_mode(mode), &run, &buffers);
        };
        let of_spokes = |_| width * groups.count;
        sweep(0, Some(&|coordinates| coordinates));
        groups.run(gpu, penalties(subproblem), [point, gradient, diagonal], Some((sigma, out)));
        sweep(1, Some(&of_spokes));
        sweep(2, None);
        gpu.fold(&self.partials, self.all_groups, (&gpu.totals, SCALARS..prox_outputs(width)), None);
        let [totals] = gpu.device.download_floats([(&gpu.totals, prox_outputs(width))])?;
        Ok(ProxSums { changes: 1.0, ..prox_sums(width, &totals) })
    }

    /// Queues a prox without pairs, and does not wait for its sums.
    pub fn queue_step(&self, gpu: &Gpu, subproblem: &Subproblem<Gpu>, sigma: f64, out: &Buffer) {
        let Subproblem { diagonal, point, gradient, .. } = *subproblem;
        let buffers = [diagonal, penalties(subproblem), point, gradient, out, &self.partials];
        self.sweep(gpu, Kernel::Prox.for_pairs(self.memory), &Run { sigma, alpha: sigma, ..Run::default() }, &buffers);
    }

    pub fn dual_direction(&self, gpu: &Gpu, diagonal: &Buffer, sigma: f64, alpha: f64, coefficients: &[f64]) {
        let run = Run { width: coefficients.len(), sigma, alpha, coefficients, ..Run::default() };
        self.sweep(gpu, Kernel::DualDirection, &run, &[diagonal]);
    }

    pub fn dual_derivatives(
        &self,
        gpu: &Gpu,
        subproblem: &Subproblem<Gpu>,
        alpha: f64,
        distance: f64,
    ) -> Result<[f64; 2]> {
        let buffers = [subproblem.diagonal, penalties(subproblem), subproblem.point, &self.partials];
        self.sweep(gpu, Kernel::DualDerivatives, &Run { alpha, distance, ..Run::default() }, &buffers);
        self.totals(gpu, 2).map(|totals| [totals[0], totals[1]])
    }
}

fn prox_sums(width: usize, totals: &[f64]) -> ProxSums {
    ProxSums {
        distance: totals[0],
        descent: totals[1],
        changes: totals[2],
        projection: totals[SCALARS..][..width].to_vec(),
        gram_change: unpack_symmetric(width, &totals[SCALARS + width..]),
    }
}

pub fn penalties<'a>(subproblem: &Subproblem<'a, Gpu>) -> &'a Buffer {
    match subproblem.psi {
        Psi::Shifted(penalties) | Psi::Grouped(penalties, _) => penalties,
        Psi::Custom(_, never) => match never {},
    }
}
