//! Using a model on a matrix: margins, predictions and probabilities.

use std::ops::Range;

use rayon::prelude::*;

use super::linear::{Coefficients, Model};
use super::predictor::Predictor;
use crate::data::Matrix;
use crate::data::files::{Role, quoted};
use crate::problem::family::add_offsets;
use crate::{Error, Remedy, Result, parallel};

/// Past this many dense coefficients for each entry of the matrix, searching the nonzero ones costs less than
/// spreading them out.
const SPREAD_PER_ENTRY: usize = 8;
/// The entries that are sorted and searched for together. More lie closer in the model, and fewer stay in the cache.
const SEARCHED_TOGETHER: usize = 1 << 15;
/// The most coefficients that are spread out at once for a matrix with fewer entries. It bounds the memory.
const MOST_SPREAD: usize = 1 << 22;

impl Model {
    /// a·x + b for each row, with a row's outputs side by side. Columns that the matrix lacks count
    /// as 0, and those that the model has not seen are ignored.
    pub fn margins(&self, matrix: &Matrix) -> Vec<f64> {
        let (columns, entries, outputs) = (matrix.columns(), matrix.entries(), self.outputs.len());
        let affordable = entries.max(MOST_SPREAD.min(SPREAD_PER_ENTRY.saturating_mul(entries)));
        // One pass over the matrix serves as many outputs as can be spread out together.
        match affordable.checked_div(columns).unwrap_or(outputs) {
            0 => self.margins_by_search(matrix),
            together if together >= outputs => margins_by_spreading(&self.outputs, matrix),
            together => {
                let mut margins = vec![0.0; matrix.rows() * outputs];
                for (first, group) in (0..).step_by(together).zip(self.outputs.chunks(together)) {
                    let found = margins_by_spreading(group, matrix);
                    for (row, found) in margins.chunks_mut(outputs).zip(found.chunks(group.len())) {
                        row[first..][..found.len()].copy_from_slice(found);
                    }
                }
                margins
            }
        }
    }

    /// [`Self::margins`] with each row's offset added. It is an error to give none to a model that
    /// [needs them](Self::needs_offsets), or some to one that does not.
    ///
    /// ```
    /// let (young, years) = (ndarray::array![[0.0], [0.0], [1.0], [1.0]], [1.0_f64, 3.0, 0.5, 1.5]);
    /// let data = proxqn::Dataset::new(young.view().try_into()?, [1.0, 1.0, 2.0, 1.0])?.with_offsets(years.map(f64::ln))?;
    /// let model = proxqn::fit(&data, &proxqn::Settings::builder().loss(proxqn::Loss::Poisson).l2(1e-9).build()?)?.model;
    /// let claims = model.predict_at(&model.margins_with_offsets(data.matrix(), data.offsets())?);
    /// assert!((claims[1] - 1.5).abs() < 1e-3 && model.try_predict(data.matrix()).is_err());
    /// # Ok::<(), proxqn::Error>(())
    /// ```
    pub fn margins_with_offsets(&self, matrix: &Matrix, offsets: Option<&[f64]>) -> Result<Vec<f64>> {
        let fault = match offsets {
            None if self.needs_offsets => {
                let mut columns = self.layout.table.iter().flat_map(|table| &table.columns);
                let own = columns.find(|column| matches!(column.role, Role::Offset | Role::Exposure));
                let source = own.map(|column| format!(" from the column {}", quoted(&column.name))).unwrap_or_default();
                format!(
                    "the model was trained with offsets{source}, and needs them to predict; {}",
                    Remedy::GiveOffsets
                )
            }
            Some(_) if !self.needs_offsets => "the model was trained without offsets; leave them out".into(),
            Some(offsets) if offsets.len() != matrix.rows() => {
                format!("there are {} offsets for {} rows; each row needs one", offsets.len(), matrix.rows())
            }
            _ => {
                let mut margins = self.margins(matrix);
                add_offsets(&mut margins, offsets.unwrap_or_default());
                return Ok(margins);
            }
        };
        Err(Error::Data(fault))
    }

    /// For each row the likeliest of [`Self::classes`], or for regression the expected labels side by side, or under Cox's loss
    /// the logarithm of its relative risk. Like [`Self::margins`] it takes a matrix of any width and every offset as 0, which
    /// [`Self::try_predict`] does not.
    pub fn predict(&self, matrix: &Matrix) -> Vec<f64> {
        self.predict_at(&self.margins(matrix))
    }

    /// [`Self::predict`] from the rows' margins.
    pub fn predict_at(&self, margins: &[f64]) -> Vec<f64> {
        self.predictor().labels(margins, &self.classes)
    }

    /// [`Self::probabilities`] from the rows' margins.
    pub fn probabilities_at(&self, margins: &[f64]) -> Result<Vec<f64>> {
        self.predictor().output_probabilities(margins)
    }

    /// Under Cox's loss: for each of these margins, the chances of having had no event by each of the `times`, side by side.
    /// They are 1 in a stratum that had no event in training, and NaN in the stratum `usize::MAX`, which stands for an unknown
    /// one. `strata` is empty unless the model was trained with some.
    pub fn survival_at(&self, margins: &[f64], strata: &[usize], times: &[f64]) -> Result<Vec<f64>> {
        let fault = || Error::Setting(format!("a model under the loss {} has no survival curves", self.loss));
        self.survival.as_ref().ok_or_else(fault)?.curves(margins, strata, times)
    }

    /// [`Self::predict`], but an error unless the matrix has exactly [`Self::features`] columns, and the model needs no offsets.
    ///
    /// ```
    /// let data = proxqn::Synthetic::new(200, 30, 0.2).generate()?;
    /// let model = proxqn::fit(&data, &Default::default())?.model;
    /// assert_eq!(model.try_predict(data.matrix())?.len(), 200);
    ///
    /// let narrow = ndarray::Array2::<f64>::ones((5, 29));
    /// assert!(model.try_predict(&narrow.view().try_into()?).is_err());
    /// # Ok::<(), proxqn::Error>(())
    /// ```
    pub fn try_predict(&self, matrix: &Matrix) -> Result<Vec<f64>> {
        self.check_width(matrix)?;
        Ok(self.predict_at(&self.margins_with_offsets(matrix, None)?))
    }

    /// An error unless the matrix has exactly [`Self::features`] columns. Call it before [`Self::margins`] or
    /// [`Self::probabilities`] to make them as strict as [`Self::try_predict`].
    pub fn check_width(&self, matrix: &Matrix) -> Result<()> {
        let (columns, features) = (matrix.columns(), self.features);
        if columns == features {
            return Ok(());
        }
        Err(Error::Data(format!(
            "the matrix has a width of {columns}, but the model was fitted to a width of {features}; give it the \
             columns of the training data, in their order"
        )))
    }

    /// For each row, the probability of the positive class under the logistic loss, or those of all
    /// classes side by side under the multinomial one. Other losses have none.
    pub fn probabilities(&self, matrix: &Matrix) -> Result<Vec<f64>> {
        self.probabilities_at(&self.margins_with_offsets(matrix, None)?)
    }

    /// The margins in a time that grows with the matrix's entries, and hardly with its width or the model's.
    fn margins_by_search(&self, matrix: &Matrix) -> Vec<f64> {
        let outputs = self.outputs.len();
        let mut margins = vec![0.0; matrix.rows() * outputs];
        let run = matrix.rows().div_ceil(1 + matrix.entries() / SEARCHED_TOGETHER).max(1);
        margins.par_chunks_mut(run * outputs).enumerate().for_each(|(part, margins)| {
            let rows = margins.len() / outputs;
            let entries = entries_by_column(matrix, part * run..part * run + rows);
            let of_output = |own: &Coefficients| {
                let mut sums = vec![0.0; rows];
                own.for_each_product(&entries, self.features, |row, product| sums[row] += product);
                sums
            };
            let share = outputs / parallel::parts(entries.len() * outputs);
            let sums: Vec<_> = self.outputs.par_iter().with_min_len(share).map(of_output).collect();
            for (output, (sums, own)) in sums.iter().zip(&self.outputs).enumerate() {
                let column = margins[output..].iter_mut().step_by(outputs);
                column.zip(sums).for_each(|(margin, sum)| *margin = own.intercept + sum);
            }
        });
        margins
    }

    pub(crate) fn predictor(&self) -> Predictor {
        Predictor::new(self.loss, self.parameter, self.outputs.len())
    }
}

/// The margins of these outputs, from one product with a dense copy of their coefficients.
fn margins_by_spreading(outputs: &[Coefficients], matrix: &Matrix) -> Vec<f64> {
    let columns = matrix.columns();
    let mut dense = vec![0.0; outputs.len() * columns];
    for (dense, output) in dense.chunks_mut(columns.max(1)).zip(outputs) {
        let present = output.indices.iter().take_while(|&&column| (column as usize) < columns);
        present.zip(&output.values).for_each(|(&column, &value)| dense[column as usize] = value);
    }
    matrix.affine(&dense, &Vec::from_iter(outputs.iter().map(|output| output.intercept)))
}

/// An entry of a matrix. Its row counts from the first of a run.
struct Entry {
    column: u32,
    row: u32,
    value: f64,
}

fn entries_by_column(matrix: &Matrix, rows: Range<usize>) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (row, original) in (0..).zip(rows) {
        matrix.for_each_in_row(original, |column, value| entries.push(Entry { column: column as u32, row, value }));
    }
    entries.sort_unstable_by_key(|entry| entry.column);
    entries
}

impl Coefficients {
    /// Gives `add` the row of each entry whose coefficient is not 0, and the product of the two. The entries' columns
    /// ascend.
    fn for_each_product(&self, entries: &[Entry], features: usize, mut add: impl FnMut(usize, f64)) {
        let Self { indices, values, .. } = self;
        if indices.len() == features {
            let known = entries.iter().map_while(|entry| Some((entry, values.get(entry.column as usize)?)));
            return known.for_each(|(entry, coefficient)| add(entry.row as usize, entry.value * coefficient));
        }
        let mut place = 0;
        for &Entry { column, row, value } in entries {
            let Some(&next) = indices.get(place) else { break };
            if next < column {
                // The indices rise by at least 1 from place to place, which bounds how far ahead the column can be.
                let end = indices.len().min(place + (column - next) as usize);
                place += indices[place..end].partition_point(|&index| index < column);
            }
            if indices.get(place) == Some(&column) {
                add(row as usize, value * values[place]);
            }
        }
    }
}
