//! Using a model: margins, predictions and probabilities.

use super::{Coefficients, Model};
use crate::data::Matrix;
use crate::problem::family::{Softmax, logistic};
use crate::{Error, Loss, Result};

/// Past this many columns for each entry, searching the coefficients costs less than spreading them out.
const COLUMNS_PER_ENTRY: usize = 32;
/// The most columns that are ever spread out for a matrix with fewer entries.
const MOST_SPREAD: usize = 1 << 22;

impl Model {
    /// a·x + b for each row, with a row's outputs side by side. Columns that the matrix lacks count
    /// as 0, and those that the model has not seen are ignored.
    pub fn margins(&self, matrix: &Matrix) -> Vec<f64> {
        let mut margins = self.intercepts().repeat(matrix.rows());
        for (place, output) in self.outputs.iter().enumerate() {
            let own = margins.iter_mut().skip(place).step_by(self.outputs.len());
            own.zip(output.products(matrix)).for_each(|(margin, product)| *margin += product);
        }
        margins
    }

    /// For each row the likeliest of [`Self::classes`], or for regression the expected label.
    pub fn predict(&self, matrix: &Matrix) -> Vec<f64> {
        self.margins(matrix).chunks(self.outputs.len()).map(|margins| self.prediction(margins)).collect()
    }

    /// For each row, the probability of the positive class under the logistic loss, or those of all
    /// classes side by side under the multinomial one. Other losses have none.
    pub fn probabilities(&self, matrix: &Matrix) -> Result<Vec<f64>> {
        self.probabilities_at(&self.margins(matrix))
    }

    pub(crate) fn probabilities_at(&self, margins: &[f64]) -> Result<Vec<f64>> {
        match self.loss {
            Loss::Logistic => Ok(margins.iter().copied().map(logistic::probability).collect()),
            Loss::Multinomial => Ok(Softmax { classes: self.classes.len() }.probabilities(margins)),
            loss => Err(Error::Setting(format!(
                "a model under the loss {loss} gives no probabilities; ask for predictions"
            ))),
        }
    }

    /// The prediction at one row's margins.
    pub(crate) fn prediction(&self, margins: &[f64]) -> f64 {
        match self.loss {
            Loss::Squared | Loss::Huber => margins[0],
            Loss::Poisson => margins[0].exp(),
            Loss::Logistic | Loss::SquaredHinge => self.classes[usize::from(margins[0] > 0.0)],
            Loss::Multinomial => {
                self.classes[(1..margins.len()).fold(0, |best, k| if margins[k] > margins[best] { k } else { best })]
            }
        }
    }
}

impl Coefficients {
    fn products(&self, matrix: &Matrix) -> Vec<f64> {
        let (columns, entries) = (matrix.columns(), matrix.entries());
        if columns > entries.max(MOST_SPREAD.min(COLUMNS_PER_ENTRY * entries)) {
            return (0..matrix.rows()).map(|row| self.product_by_search(matrix, row)).collect();
        }
        let (mut x, known) =
            (vec![0.0; columns], self.indices.iter().take_while(|&&column| (column as usize) < columns));
        known.zip(&self.values).for_each(|(&column, &value)| x[column as usize] = value);
        matrix.times(&x)
    }

    fn product_by_search(&self, matrix: &Matrix, row: usize) -> f64 {
        let mut sum = 0.0;
        matrix.for_each_in_row(row, |column, value| {
            sum += self.indices.binary_search(&(column as u32)).map_or(0.0, |place| value * self.values[place]);
        });
        sum
    }
}
