//! Exact evaluations of many points that share their passes over the rows. It is for a family with one output.

use super::definition::Problem;
use super::evaluation::Evaluation;
use super::family::add_offsets;
use super::penalty::Penalty;
use super::point::{Places, Point, Shortlist};
use super::residuals::Residuals;
use crate::Result;
use crate::data::{Matrix, transpose};

/// A point that should be optimal under a penalty, and awaits its proof. It has margins only if they are exact.
#[derive(Clone)]
pub struct Draft {
    pub point: Point,
    pub penalty: Penalty,
}

/// Drafts with all the sums that their evaluations need.
pub struct Batch {
    drafts: std::vec::IntoIter<(Draft, Residuals)>,
    count: usize,
    /// The columns that may add to some draft's gap, and each one's products for all the drafts side by side.
    shortlist: Shortlist,
    products: Vec<f64>,
    /// The last draft's products with every column.
    last_products: Vec<f64>,
    /// The passes over the rows that it took.
    pub passes: f64,
}

impl Problem<'_> {
    /// Gives the drafts their best intercepts, and takes their sums over `matrix`, which has the problem's rows.
    pub fn prepare_batch(&self, matrix: &Matrix, mut drafts: Vec<Draft>) -> Result<Batch> {
        let (count, rows) = (drafts.len(), self.rows() as f64);
        let lacks_margins = drafts.iter().any(|draft| draft.point.margins.is_empty());
        let mut is_used = vec![false; self.features()];
        drafts.iter().flat_map(|draft| draft.point.support(0)).for_each(|(column, _)| is_used[column as usize] = true);
        if lacks_margins {
            set_margins(matrix, &is_used, &mut drafts);
            drafts.iter_mut().for_each(|draft| add_offsets(&mut draft.point.margins, self.source.offsets()));
        }
        let (mut fitted, mut slopes, mut errors) = (Vec::new(), Vec::new(), Vec::new());
        for mut draft in drafts {
            let residuals = self.residuals(&draft.point)?;
            let residuals = self.fit_intercepts(&mut draft.point, residuals, self.units)?;
            slopes.extend_from_slice(&residuals.slopes);
            errors.push(rows * self.listing_error(&draft.point, &residuals));
            fitted.push((draft, residuals));
        }
        self.columns.origins().for_each(|(column, _)| is_used[column] = true);
        // This keeps every column that `certify` would list, and so the others add nothing to any gap.
        let (limits, error) =
            (Vec::from_iter(fitted.iter().map(|(draft, _)| rows * draft.penalty.l1)), errors.iter().sum::<f64>());
        let is_kept = |column: usize, products: &[f64]| {
            let scale = self.penalty_of(Penalty::elastic_net(1.0, 0.0), column).l1;
            let is_slight = |all: bool, (product, limit): (&f64, &f64)| {
                all & (product.abs() < scale * limit * (1.0 - 1e-9) - error)
            };
            is_used[column] || !products.iter().zip(&limits).fold(true, is_slight)
        };
        let (columns, products, last_products) = matrix.sifted_products(&transpose(&slopes, count), count, is_kept);
        let (shortlist, passes) =
            ((columns.len() < self.features()).then(|| columns.into()), 1.0 + f64::from(lacks_margins));
        Ok(Batch { drafts: fitted.into_iter(), count, shortlist, products, last_products, passes })
    }

    /// The evaluation of the batch's next draft. The last has all columns, so that it can serve the next penalty too.
    pub fn evaluate_next(&self, batch: &mut Batch) -> Result<Option<Evaluation>> {
        let number = batch.count - batch.drafts.len();
        let Some((Draft { mut point, penalty }, residuals)) = batch.drafts.next() else { return Ok(None) };
        let (shortlist, mut products) = if number + 1 == batch.count {
            (None, std::mem::take(&mut batch.last_products))
        } else {
            (batch.shortlist.clone(), batch.products.chunks(batch.count).map(|own| own[number]).collect())
        };
        point.relist(shortlist, self.features());
        self.remove_origins(&point, &residuals, &mut products);
        self.certify(point, residuals, products, penalty, true).map(Some)
    }
}

/// Computes the drafts' margins from their coefficients, which are all in the columns that are marked as used.
fn set_margins(matrix: &Matrix, is_used: &[bool], drafts: &mut [Draft]) {
    let (count, columns) =
        (drafts.len(), Vec::from_iter((0..is_used.len() as u32).filter(|&column| is_used[column as usize])));
    let (mut block, shortlist) = (vec![0.0; columns.len() * count], Some(columns[..].into()));
    for (number, draft) in drafts.iter().enumerate() {
        let mut places = Places::new(&shortlist);
        draft.point.support(0).for_each(|(column, x)| block[places.of(column) * count + number] = x);
    }
    let products = matrix.times_block_on(columns, &block, count);
    for (Draft { point, .. }, products) in
        drafts.iter_mut().zip(transpose(&products, matrix.rows()).chunks(matrix.rows()))
    {
        (point.margins, point.summed) = (products.iter().map(|product| product + point.intercepts[0]).collect(), 0.0);
    }
}
