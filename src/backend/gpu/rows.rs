//! A matrix in this process as the GPU multiplies by it: which of its columns go up, and the room that they get.

use std::cell::{Cell, RefCell};

use super::context::Gpu;
use super::layout::{PENALTY_WORDS, pair_outputs};
use super::pairs::SOLVER_ARRAYS;
use super::passes::{self, GpuRestriction};
use super::shards::Shards;
use crate::backend::rows::{Capabilities, MAX_DENSE, RestrictedRows, Restriction, RoughProducts, Rows};
use crate::data::Selection;
use crate::problem::family::of_output;
use crate::problem::{Columns, LocalRows};
use crate::{Error, Remedy, Result};

pub struct GpuRows<'a> {
    rows: LocalRows<'a>,
    /// All columns on the device, once they have been scanned for their rough products.
    whole: RefCell<Option<(Selection, Shards)>>,
    /// Bytes that the last restriction may still ask for: a batch, and the sums of a Hessian.
    latecomers: Cell<u64>,
}

impl<'a> GpuRows<'a> {
    pub fn new(rows: LocalRows<'a>) -> Self {
        Self { rows, whole: RefCell::new(None), latecomers: Cell::new(0) }
    }

    /// Bytes for the buffers of a scan: a value for each segment, and a sum for each column.
    fn scan_bytes(&self) -> u64 {
        let matrix = self.rows.matrix;
        (4 * (matrix.rows() + matrix.entries() / 128) + 8 * matrix.columns() + 32) as u64
    }

    /// Loads shards so that `reserve` bytes of the budget stay free. If the device has less room
    /// than the budget, it tries again with what there is.
    fn load_shards(&self, gpu: &Gpu, columns: &Columns, selection: &Selection, reserve: u64) -> Result<Shards> {
        loop {
            let (budget, least) = (gpu.budget.get(), reserve + 4 * gpu.shard_words as u64);
            // The working set is read far more often than the whole, so it has the first claim.
            let share = 8 * self.rows.matrix.entries().min(self.rows.matrix.rows() * selection.columns.len()) as u64;
            if gpu.device.live_bytes() + least + share > budget {
                self.whole.take();
            }
            let needed = gpu.device.live_bytes() + least;
            if needed > budget {
                return Err(Error::Device(format!(
                    "the solver's vectors need {} MiB on the GPU, which has room for {} MiB. {}",
                    needed.div_ceil(1 << 20),
                    budget >> 20,
                    Remedy::RaiseGpuMemory.sentence()
                )));
            }
            gpu.device.free_dropped();
            let shards = Shards::load(gpu, &self.rows, columns, selection, budget - reserve).and_then(|shards| {
                let room = gpu.device.room(reserve, 4 * gpu.shard_words as u64);
                if room < reserve { Err(gpu.out_of_room(gpu.device.live_bytes() + room)) } else { Ok(shards) }
            });
            if shards.is_ok() || gpu.budget.get() >= budget {
                return shards;
            }
        }
    }
}

impl<'a> Rows<'a, Gpu> for GpuRows<'a> {
    fn capabilities(&self) -> Capabilities {
        Capabilities::OF_GPU
    }

    fn restrict(
        &self,
        gpu: &Gpu,
        columns: &Columns,
        restriction: Restriction,
    ) -> Result<Box<dyn RestrictedRows<Gpu> + 'a>> {
        let Restriction { selection, has_intercept, .. } = restriction;
        let (matrix, length) = (self.rows.matrix, selection.columns.len() + usize::from(has_intercept));
        let outputs = self.rows.family.outputs();
        gpu.require_binding(PENALTY_WORDS * outputs * length, "columns")?;
        gpu.require_binding((outputs + 2) * matrix.rows() + 1, "rows")?;
        // The words that will join the shards: the loop's vectors and ours, the pairs with their
        // partial sums, a Hessian, and a window and sums for a scan.
        let is_whole = selection.columns.len() == matrix.columns();
        let by_column = (32 + SOLVER_ARRAYS + 2 * gpu.memory) * outputs * length
            + pair_outputs(gpu.memory) * (outputs * length / 1024 + 2);
        let by_row = (5 + 6 * outputs) * (matrix.rows() + matrix.entries() / 128);
        let hessian = if length <= MAX_DENSE { 2 * length * (length + 1) } else { 0 };
        let scan = if is_whole { 0 } else { self.scan_bytes() + 4 * gpu.shard_words as u64 };
        let reserve = 4 * (by_column + by_row + hessian) as u64 + scan;
        if is_whole {
            self.whole.take();
        }
        self.latecomers.set(4 * (hessian + 3 * matrix.rows()) as u64);
        let shards = self.load_shards(gpu, columns, selection, reserve)?;
        Ok(Box::new(GpuRestriction::new(gpu, self.rows, selection, shards, length)))
    }

    fn rough_products(&self) -> Option<&dyn RoughProducts<Gpu>> {
        Some(self)
    }
}

impl RoughProducts<Gpu> for GpuRows<'_> {
    fn products(&self, gpu: &Gpu, columns: &Columns, block: &[f64]) -> Result<Vec<f64>> {
        let (selection, shards) = match self.whole.take() {
            Some(whole) => whole,
            None => {
                gpu.require_binding(2 * self.rows.matrix.columns(), "columns")?;
                let selection = columns.all();
                let shards = self.load_shards(gpu, columns, &selection, self.scan_bytes() + self.latecomers.get())?;
                (selection, shards)
            }
        };
        let (outputs, mut products) = (self.rows.family.outputs(), Vec::new());
        for vector in (0..outputs).map(|output| of_output(block, output, outputs)) {
            let (stored, total) = (passes::scan(gpu, &shards, &vector)?, vector.iter().sum::<f64>());
            let columns = stored.iter().zip(&selection.factors).zip(&selection.offsets);
            products.extend(columns.map(|((product, factor), offset)| product / factor + offset * total));
        }
        self.whole.replace(Some((selection, shards)));
        Ok(products)
    }
}
