//! Using a model on a matrix: margins, predictions and probabilities.

use super::linear::{Coefficients, Model};
use super::predictor::Predictor;
use crate::data::Matrix;
use crate::{Error, Result};

/// Past this many dense coefficients for each entry of the matrix, searching the nonzero ones costs less than
/// spreading them out.
const SPREAD_PER_ENTRY: usize = 32;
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
            0 => {
                let of_row = |row| self.outputs.iter().map(move |output| output.margin_by_search(matrix, row));
                (0..matrix.rows()).flat_map(of_row).collect()
            }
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

    /// For each row the likeliest of [`Self::classes`], or for regression the expected label. Like
    /// [`Self::margins`] it takes a matrix of any width, which [`Self::try_predict`] does not.
    pub fn predict(&self, matrix: &Matrix) -> Vec<f64> {
        self.predictor().labels(&self.margins(matrix), &self.classes)
    }

    /// [`Self::predict`], but an error unless the matrix has exactly [`Self::features`] columns.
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
        self.check_width(matrix).map(|()| self.predict(matrix))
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
        self.predictor().output_probabilities(&self.margins(matrix))
    }

    pub(crate) fn predictor(&self) -> Predictor {
        Predictor::new(self.loss, self.delta, self.outputs.len())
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

impl Coefficients {
    fn margin_by_search(&self, matrix: &Matrix, row: usize) -> f64 {
        let mut sum = 0.0;
        matrix.for_each_in_row(row, |column, value| {
            sum += self.indices.binary_search(&(column as u32)).map_or(0.0, |place| value * self.values[place]);
        });
        self.intercept + sum
    }
}
