//! The GPU's passes over the selected columns. Each is the same chain for any number of outputs: the product with the rows,
//! the loss's derivative, the product with the columns, and a kernel that finishes the sums.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::sync::Arc;

use super::context::Gpu;
use super::device::{Buffer, Word, words};
use super::hessian::Hessians;
use super::kernels::Kernel;
use super::layout::{SUMS, groups_for, stride};
use super::table::{Batch, Operand, Scatter, Table as Rows};
use crate::Result;
use crate::backend::rows::{
    Anchor, Extent, Halves, HessianPart, LEAST_CURVATURE, Minibatches, Moments, RestrictedRows, Table,
};
use crate::backend::vectors::{FullPass, Vectors};
use crate::problem::LocalRows;
use crate::problem::family::{HessianWeights, Properties};

/// Which derivative of the loss a pass multiplies the rows by. `shaders/lib/rows.wgsl` defines each.
#[derive(Clone, Copy)]
enum Derivative<'a> {
    Margin,
    Gradient,
    Secant,
    Tangent,
    Curvature(HessianWeights),
    Tabled(&'a Table<Buffer>),
}

pub struct GpuRestriction<'a> {
    source: LocalRows<'a>,
    rows: Arc<Rows>,
    loss: Properties,
    outputs: usize,
    /// The number of one output's coordinates.
    length: usize,
    /// The anchor's margins, then the labels, then any weights.
    anchor: Buffer,
    shift: Buffer,
    has_shift: bool,
    ridge: Buffer,
    /// The rows of the present batch.
    listing: Buffer,
    /// With several outputs, the vectors to multiply by, side by side. It also takes a diagonal's sums of squares.
    operand: Buffer,
    /// Each row's products, and then its derivatives.
    products: Buffer,
    column_sums: Buffer,
    scratch_margins: Buffer,
    /// Each workgroup's sums, and those of the whole pass as `totals.wgsl` lists them.
    partials: Buffer,
    totals: Buffer,
    /// Made when a product first cannot gather.
    scatter: OnceCell<Scatter>,
    hessians: Hessians,
}

/// A label for each row, or with several targets for each margin.
fn labels_of<'a>(&LocalRows { family, labels, .. }: &LocalRows<'a>) -> Cow<'a, [f64]> {
    if family.outputs() == 1 || family.is_softmax() {
        return labels.into();
    }
    labels.iter().flat_map(|&row| (0..family.outputs()).map(move |output| family.label_of(row, output))).collect()
}

impl<'a> GpuRestriction<'a> {
    /// `length` is the number of one output's coordinates, and `rarities` has 1 over each column's mean square.
    pub fn new(gpu: &Gpu, source: LocalRows<'a>, rows: Arc<Rows>, length: usize, rarities: Vec<f32>) -> Self {
        let (buffer, outputs, count) = (|words| gpu.device.buffer(words), source.family.outputs(), rows.rows());
        let labels = labels_of(&source);
        let anchor = buffer(outputs * count + labels.len() + source.weights.len());
        gpu.device.upload_each(&anchor, outputs * count, &labels, Word::word);
        gpu.device.upload_each(&anchor, outputs * count + labels.len(), source.weights, Word::word);
        let by_column = length.next_multiple_of(4) * stride(outputs);
        Self {
            source,
            rows,
            loss: source.family.properties(),
            outputs,
            length,
            anchor,
            shift: buffer(outputs * length),
            has_shift: false,
            ridge: buffer(outputs * length),
            listing: buffer(0),
            operand: buffer(by_column),
            products: buffer(count * stride(outputs)),
            column_sums: buffer(by_column),
            scratch_margins: buffer(outputs * count),
            partials: buffer((SUMS + outputs) * groups_for((count * outputs).max(length))),
            totals: buffer(SUMS + 2 * outputs),
            scatter: OnceCell::new(),
            hessians: Hessians::new(rarities),
        }
    }

    /// Uploads a batch's listing.
    fn list(&mut self, gpu: &Gpu, rows: &[u32]) {
        if rows.len() > self.listing.len {
            self.listing = gpu.device.buffer((2 * rows.len()).min(self.rows.rows()));
        }
        gpu.device.upload(&self.listing, 0, rows);
    }

    fn operand<'b>(&'b self, numbers: &'b Buffer, batch: Option<&'b [u32]>) -> Operand<'b> {
        Operand {
            batch: batch.map(|rows| Batch { rows, listing: &self.listing }),
            ..Operand::new(numbers, stride(self.outputs))
        }
    }

    /// Leaves A x in `products`, and each output's shift · x in `totals`.
    fn multiply(&self, gpu: &Gpu, batch: Option<&[u32]>, x: &Buffer) {
        let (groups, outputs) = (groups_for(self.length), self.outputs);
        if self.has_shift || outputs > 1 {
            let (uniform, buffers) = (
                words![self.length, groups, outputs, stride(outputs)],
                [x, &self.shift, &self.operand, &self.partials],
            );
            gpu.device.dispatch(Kernel::Prepare, groups * outputs, &uniform, &buffers);
            gpu.device.count(3 * x.len, 2 * x.len);
            gpu.fold(&self.partials, groups, (&self.totals, SUMS + outputs..SUMS + 2 * outputs), None);
        }
        self.rows.multiply(gpu, self.operand(if outputs > 1 { &self.operand } else { x }, batch), &self.products);
    }

    /// Turns the products into derivatives, and adds those up.
    fn differentiate(&self, gpu: &Gpu, batch: Option<&[u32]>, derivative: Derivative, margins: &Buffer) {
        let (all, outputs) = (self.rows.rows(), self.outputs);
        let (derivative, (output, paired_output), added_curvature): (usize, _, _) = match derivative {
            Derivative::Margin => (0, (0, 0), 0.0),
            Derivative::Gradient => (1, (0, 0), 0.0),
            Derivative::Secant => (2, (0, 0), 0.0),
            Derivative::Tangent => (3, (0, 0), 0.0),
            Derivative::Curvature(HessianWeights::Diagonal { floor }) => (4, (0, 0), floor),
            Derivative::Curvature(HessianWeights::Between { outputs: (k, l), barrier }) => (5, (k, l), barrier),
            Derivative::Tabled(table) => (6 + usize::from(table.learns), (0, 0), 0.0),
        };
        let (rows, labels_at) = (batch.map_or(all, <[u32]>::len), outputs * all);
        let (groups, is_softmax) = (groups_for(rows * outputs), self.source.family.is_softmax());
        let labels = if is_softmax { all } else { outputs * all };
        let weights_at = if self.source.weights.is_empty() { 0 } else { labels_at + labels };
        #[rustfmt::skip]
        let uniform = words![
            rows, groups, batch.is_some(), labels_at, weights_at, outputs, stride(outputs), output, paired_output,
            added_curvature, self.loss.shader.1,
        ];
        let kernel = if is_softmax { Kernel::Softmax.into() } else { Kernel::Derivatives.for_loss(self.loss.shader.0) };
        let buffers = [&self.listing, &self.anchor, &self.totals, margins, &self.products, &self.partials];
        gpu.device.dispatch(kernel.in_mode(derivative), groups, &uniform, &buffers);
        gpu.device.count((4 * outputs + 2) * rows, 100 * outputs * rows);
        gpu.fold(&self.partials, groups, (&self.totals, 0..SUMS + outputs), None);
    }

    /// out = Aᵀ R, where `totals` has Σ |r|.
    fn add_rows(&self, gpu: &Gpu, r: Operand, totals: &Buffer, out: &Buffer) {
        if self.rows.gathers(r.batch) {
            return self.rows.gather(gpu, r, out);
        }
        let scatter =
            self.scatter.get_or_init(|| Scatter::new(gpu, &self.rows, self.source.weights, stride(self.outputs)));
        scatter.run(gpu, &self.rows, r, totals, out);
    }

    /// out = Āᵀ derivative(Ā x) / rows + ridge · x.
    fn sweep(
        &self,
        gpu: &Gpu,
        batch: Option<&[u32]>,
        derivative: Derivative,
        margins: &Buffer,
        x: &Buffer,
        out: &Buffer,
    ) {
        self.multiply(gpu, batch, x);
        self.differentiate(gpu, batch, derivative, margins);
        self.finish(gpu, batch, if let Derivative::Tabled(table) = derivative { Some(table) } else { None }, x, out);
    }

    /// The second half of [`Self::sweep`], from the derivatives and their totals.
    fn finish(&self, gpu: &Gpu, batch: Option<&[u32]>, table: Option<&Table<Buffer>>, x: &Buffer, out: &Buffer) {
        self.add_rows(gpu, self.operand(&self.products, batch), &self.totals, &self.column_sums);
        let [weight, row_weight] =
            [batch.map_or(self.rows.rows(), <[u32]>::len), self.rows.rows()].map(|rows| 1.0 / rows as f64);
        let learning = if table.is_some_and(|table| table.learns) { row_weight } else { 0.0 };
        let mean = table.map_or(&gpu.nowhere[0], |table| &table.mean);
        let uniform = words![out.len, self.length, self.rows.width, stride(self.outputs), weight, learning];
        let buffers = [&self.totals, &self.shift, &self.ridge, &self.column_sums, x, out, mean];
        gpu.device.invoke(Kernel::Gradient.switched(&[table.is_some()]), out.len, &uniform, &buffers);
        gpu.device.count(5 * out.len, 5 * out.len);
    }
}

impl RestrictedRows<Gpu> for GpuRestriction<'_> {
    fn extent(&self) -> Extent {
        self.rows.extent
    }

    fn set_anchor(&mut self, gpu: &Gpu, Anchor { point, shift, ridge }: &Anchor) {
        if self.loss.is_of_residual {
            gpu.device.upload_rounded(
                &self.anchor,
                &Vec::from_iter(
                    point.margins.iter().zip(&*labels_of(&self.source)).map(|(margin, label)| margin - label),
                ),
            );
        } else {
            gpu.device.upload_rounded(&self.anchor, &point.margins);
        }
        // Without an intercept the shift is usually all zeros, as its buffer is at first.
        self.has_shift |= shift.iter().fold(false, |any, &shift| any | (shift != 0.0));
        gpu.device.upload_rounded(&self.shift, if self.has_shift { shift } else { &[] });
        gpu.device.upload_rounded(&self.ridge, ridge);
    }

    fn full_pass(&mut self, gpu: &Gpu, at: &mut FullPass<Buffer>) -> Result<()> {
        self.sweep(gpu, None, Derivative::Gradient, &at.margins, &at.point, &at.gradient);
        gpu.combine(&mut at.loss, 0.0, &[(1.0 / self.rows.rows() as f64, &self.totals)]);
        Ok(())
    }

    fn hessian_diagonal(
        &mut self,
        gpu: &Gpu,
        at: &FullPass<Buffer>,
        floor: f64,
        means: &mut Buffer,
        diagonal: &mut Buffer,
    ) -> Result<()> {
        self.differentiate(gpu, None, Derivative::Curvature(HessianWeights::Diagonal { floor }), &at.margins);
        let curvatures = self.operand(&self.products, None);
        self.add_rows(gpu, curvatures, &self.totals, &self.column_sums);
        self.add_rows(gpu, Operand { squares: true, ..curvatures }, &self.totals, &self.operand);
        let (weight, rounding) = (1.0 / self.rows.rows() as f64, 64.0 * Gpu::EPSILON);
        let uniform =
            words![means.len, self.length, self.rows.width, stride(self.outputs), weight, rounding, LEAST_CURVATURE];
        let buffers = [&self.totals, &self.shift, &self.ridge, &self.column_sums, &self.operand, &*means, &*diagonal];
        gpu.device.invoke(Kernel::Diagonal, means.len, &uniform, &buffers);
        gpu.device.count(6 * means.len, 10 * means.len);
        Ok(())
    }

    fn hessian(&mut self, gpu: &Gpu, at: &FullPass<Buffer>, part: &HessianPart, sample: usize) -> Result<Moments> {
        self.differentiate(gpu, None, Derivative::Curvature(part.weights), &at.margins);
        let output = if let HessianWeights::Between { outputs, .. } = part.weights { outputs.0 } else { part.output };
        let add_rows = |r: Operand, totals: &Buffer, out: &Buffer| self.add_rows(gpu, r, totals, out);
        self.hessians.measure(
            gpu,
            &self.rows,
            (self.operand(&self.products, None), output),
            &part.blocks,
            sample,
            &add_rows,
        )
    }

    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<Gpu>> {
        Some(self)
    }

    fn halves(&mut self) -> Option<&mut dyn Halves<Gpu>> {
        Some(self)
    }
}

impl Halves<Gpu> for GpuRestriction<'_> {
    fn find_margins(&mut self, gpu: &Gpu, at: &mut FullPass<Buffer>) {
        self.multiply(gpu, None, &at.point);
        self.differentiate(gpu, None, Derivative::Margin, &at.margins);
    }

    fn find_gradient(&mut self, gpu: &Gpu, changes: &[f64], at: &mut FullPass<Buffer>) {
        let totals = [0.0, changes.iter().map(|change| change.abs()).sum(), changes.iter().sum()];
        gpu.device.upload_rounded(&self.products, changes);
        gpu.device.upload_rounded(&self.totals, &totals);
        self.finish(gpu, None, None, &at.point, &at.gradient);
    }
}

impl Minibatches<Gpu> for GpuRestriction<'_> {
    fn gradient_change(&mut self, gpu: &Gpu, rows: &[u32], w: &FullPass<Buffer>, step: &Buffer, out: &mut Buffer) {
        self.list(gpu, rows);
        self.sweep(gpu, Some(rows), Derivative::Secant, &w.margins, step, out);
    }

    fn tabled_gradient(
        &mut self,
        gpu: &Gpu,
        rows: &[u32],
        point: &Buffer,
        table: &mut Table<Buffer>,
        out: &mut Buffer,
    ) {
        self.list(gpu, rows);
        self.sweep(gpu, Some(rows), Derivative::Tabled(table), &table.slopes, point, out);
    }

    fn hessian_product(&mut self, gpu: &Gpu, rows: &[u32], point: &Buffer, direction: &Buffer, out: &mut Buffer) {
        self.list(gpu, rows);
        self.multiply(gpu, Some(rows), point);
        self.differentiate(gpu, Some(rows), Derivative::Margin, &self.scratch_margins);
        self.sweep(gpu, Some(rows), Derivative::Tangent, &self.scratch_margins, direction, out);
    }
}
