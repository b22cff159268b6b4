//! A matrix in this process as the GPU multiplies by it: what of it goes up, and the room that it gets.
//!
//! If the whole matrix fits, it goes up once. The device then copies each working set out of it, and scans all columns for
//! those that the working set lacks. If not, the host does both, which costs less than streaming the matrix for them.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::context::Gpu;
use super::layout::{PENALTY_WORDS, pair_outputs, row_words, stride};
use super::pairs::{SOLVER_ARRAYS, group_length};
use super::passes::GpuRestriction;
use super::screen::{Matrix, Scan};
use super::table::Table;
use crate::backend::rows::{Capabilities, RestrictedRows, Restriction, Rows, Screen};
use crate::data::Selection;
use crate::problem::{Columns, LocalRows, Shortlist};
use crate::{Error, Remedy, Result};

/// One matrix's place on a device. It outlives a fit, so that all folds of a job share it.
#[derive(Default)]
pub struct Resident {
    whole: RefCell<Option<Whole>>,
    /// Whether it has had to make room for a working set.
    is_evicted: Cell<bool>,
}

struct Whole {
    table: Arc<Table>,
    /// How the columns were moved and scaled before they were rounded, unless all are as they were.
    selection: Option<Selection>,
}

pub struct GpuRows<'a> {
    rows: LocalRows<'a>,
    resident: Option<&'a Resident>,
    /// Whether the resident copy has been found to suit these rows' weights.
    is_checked: Cell<bool>,
    scan: RefCell<Option<Scan>>,
}

impl<'a> GpuRows<'a> {
    /// Without a `resident` place, only working sets go up.
    pub fn new(rows: LocalRows<'a>, resident: Option<&'a Resident>) -> Self {
        Self { rows, resident, is_checked: Cell::new(false), scan: RefCell::new(None) }
    }

    /// The bytes that a working set with this many coordinates an output needs beside its shards.
    fn reserve(&self, gpu: &Gpu, length: usize) -> u64 {
        let (rows, outputs) = (self.rows.matrix.rows(), self.rows.family.outputs());
        let (coordinates, shard) = (outputs * length, gpu.shard_words());
        let pair_words = (SOLVER_ARRAYS + 2 * gpu.memory) * coordinates;
        let pair_shards = pair_words.div_ceil(shard);
        // The loop's vectors and ours, with two sets of penalties while one replaces the other.
        gpu.bytes_of(22, length * stride(outputs))
            + gpu.bytes_of(2, PENALTY_WORDS * coordinates)
            + gpu.bytes_of(pair_shards, pair_words.min(shard))
            + gpu.bytes_of(1, pair_outputs(gpu.memory) * (coordinates / group_length(coordinates) + pair_shards + 1))
            + gpu.bytes_of(8, rows * stride(outputs))
            + gpu.bytes_of(8, rows)
            // A Hessian's rows and sums, and the slabs or chunks of a product.
            + gpu.bytes_of(3, shard.min((2 * length).max(rows) * (length + 4)))
    }

    /// The bytes of a scan.
    fn scan_bytes(&self, gpu: &Gpu) -> u64 {
        let (matrix, stride) = (self.rows.matrix, stride(self.rows.family.outputs()));
        if self.scan.borrow().is_some() {
            0
        } else {
            gpu.bytes_of(8, matrix.columns() * stride) + gpu.bytes_of(2, matrix.rows() * stride)
        }
    }

    /// The working set as the device copies it out of the whole matrix, unless there is no room for both.
    fn copy_on_device(
        &self,
        gpu: &Gpu,
        columns: &Columns,
        selection: &Selection,
        reserve: u64,
    ) -> Result<Option<Arc<Table>>> {
        let Some(resident) = self.resident.filter(|resident| !resident.is_evicted.get()) else { return Ok(None) };
        let (matrix, mut whole) = (self.rows.matrix, resident.whole.borrow_mut());
        let is_all = selection.columns.len() == matrix.columns();
        let reserve = reserve + if is_all { 0 } else { self.scan_bytes(gpu) };
        if !self.is_checked.replace(true) || whole.is_none() {
            // Which columns are moved or scaled depends on the rows' weights.
            let wanted = columns.all_unless_plain();
            if whole.as_ref().is_none_or(|whole| whole.selection != wanted) {
                *whole = None;
                let words = Table::words_for(matrix, matrix.columns());
                let shards = words.div_ceil(gpu.shard_words());
                let binds = 2 * matrix.columns() * stride(self.rows.family.outputs()) <= gpu.device.binding_words();
                if binds
                    && gpu.has_room(reserve + gpu.bytes_of(shards, words / shards) + gpu.bytes_of(2, gpu.shard_words()))
                {
                    let table = Table::upload(gpu, matrix, wanted.as_ref(), reserve)?;
                    *whole = (!table.streams()).then(|| Whole { table: table.into(), selection: wanted });
                }
            }
        }
        let Some(Whole { table, selection: stored }) = &*whole else { return Ok(None) };
        let mut factors = selection.factors.clone();
        if let Some(stored) = stored {
            factors
                .iter_mut()
                .zip(&selection.columns)
                .for_each(|(factor, &column)| *factor /= stored.factors[column as usize]);
        }
        if is_all && factors.iter().all(|&factor| factor == 1.0) {
            return Ok(gpu.has_room(reserve).then(|| Arc::clone(table)));
        }
        Ok(table.compact(gpu, &selection.columns, &factors, reserve)?.map(Arc::new))
    }

    /// Puts the working set on the device, so that `reserve` bytes of the budget stay free.
    fn place(&self, gpu: &Gpu, columns: &Columns, selection: &Selection, reserve: u64) -> Result<Arc<Table>> {
        gpu.device.free_dropped();
        let table = match self.copy_on_device(gpu, columns, selection, reserve)? {
            Some(table) => table,
            None => {
                // The working set is read far more often than the whole, so it has the first claim.
                if let Some(resident) = self.resident {
                    (*resident.whole.borrow_mut(), *self.scan.borrow_mut()) = (None, None);
                    resident.is_evicted.set(true);
                    gpu.device.free_dropped();
                }
                let needed = reserve + gpu.bytes_of(1, gpu.shard_words());
                if !gpu.has_room(needed) {
                    return Err(Error::Device(format!(
                        "the solver's vectors need {} MiB on the GPU, which has room for {} MiB. {}",
                        (gpu.device.held_bytes() + needed).div_ceil(1 << 20),
                        gpu.budget.get() >> 20,
                        Remedy::RaiseGpuMemory.sentence()
                    )));
                }
                Table::upload(gpu, self.rows.matrix, Some(selection), reserve)?.into()
            }
        };
        let reserve = reserve
            + if self.screen().is_some() && table.width < self.rows.matrix.columns() {
                self.scan_bytes(gpu)
            } else {
                0
            };
        table.transpose(gpu, reserve)?;
        gpu.device.free_dropped();
        if gpu.device.room(reserve, 4 * gpu.shard_words() as u64) < reserve {
            Err(gpu.out_of_room(reserve))
        } else {
            Ok(table)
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
        let (length, outputs) = (selection.columns.len() + usize::from(has_intercept), self.rows.family.outputs());
        gpu.require_binding(PENALTY_WORDS * outputs * length, "columns")?;
        gpu.require_binding(row_words(outputs, self.rows.family.is_softmax()) * self.rows.matrix.rows() + 1, "rows")?;
        // A refusal lowers the budget, and then less of the matrix stays on the device.
        let table = loop {
            let budget = gpu.budget.get();
            match self.place(gpu, columns, selection, self.reserve(gpu, length)) {
                Err(_) if gpu.budget.get() < budget && gpu.device.check().is_ok() => {}
                placed => break placed?,
            }
        };
        let rarity = |(&column, factor): (&u32, &f64)| {
            (columns.spread(column as usize, true) * factor).powi(-2).min(1e30) as f32
        };
        let rarities = selection.columns.iter().zip(&selection.factors).map(rarity).collect();
        Ok(Box::new(GpuRestriction::new(gpu, self.rows, table, length, rarities)))
    }

    fn screen(&self) -> Option<&dyn Screen<Gpu>> {
        self.resident.filter(|resident| resident.whole.borrow().is_some()).map(|_| self as _)
    }
}

impl GpuRows<'_> {
    fn with_scan<R>(&self, gpu: &Gpu, work: impl FnOnce(&mut Scan, Matrix) -> R) -> Option<R> {
        let (whole, mut scan) = (self.resident?.whole.borrow(), self.scan.borrow_mut());
        let Whole { table, selection } = whole.as_ref()?;
        let matrix = Matrix { table, selection: selection.as_ref(), weights: self.rows.weights };
        Some(work(scan.get_or_insert_with(|| Scan::new(gpu, matrix, self.rows.family.outputs())), matrix))
    }
}

impl Screen<Gpu> for GpuRows<'_> {
    fn count_from(&self, gpu: &Gpu, slopes: &[f64], products: &[f64], scales: Option<&[f64]>) {
        self.with_scan(gpu, |scan, matrix| scan.count_from(gpu, matrix, slopes, products, scales));
    }

    fn scan(&self, gpu: &Gpu, slopes: &[f64], kept: &Shortlist, least: f64) -> Result<(Shortlist, Vec<f64>)> {
        let found = self.with_scan(gpu, |scan, matrix| scan.run(gpu, matrix, slopes, kept, least));
        found.unwrap_or_else(|| Err(Error::Device("the matrix is not on the GPU".into())))
    }
}
