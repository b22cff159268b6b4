//! A two-class model in LIBLINEAR's text format.

use std::io::Write;
use std::path::Path;

use super::linear::Model;
use crate::solver::Loss;
use crate::{Error, Result};

impl Model {
    /// Writes a file that `liblinear-predict` reads, and returns what its user must know.
    pub(crate) fn export_liblinear(&self, path: &Path) -> Result<Vec<String>> {
        // The solver's name only tells LIBLINEAR whether there are probabilities.
        let solver = match self.loss {
            Loss::Logistic => "L1R_LR",
            Loss::SquaredHinge => "L1R_L2LOSS_SVC",
            loss => {
                return Err(Error::Data(format!(
                    "the liblinear format is for the losses logistic and squared-hinge, but this model has {loss}"
                )));
            }
        };
        if self.needs_offsets {
            return Err(Error::Data("the liblinear format has no offsets, but this model needs them".into()));
        }
        let mut notes = Vec::new();
        let is_integer = |&class: &f64| f64::from(class as i32) == class;
        let labels = if self.class_names().is_none() && self.classes.iter().all(is_integer) {
            [self.classes[0] as i32, self.classes[1] as i32]
        } else {
            let [negative, positive] = [0, 1].map(|class| self.layout.spell(self.classes[class]));
            notes.push(format!("LIBLINEAR's labels are integers, so -1 stands for {negative} and 1 for {positive}"));
            [-1, 1]
        };
        if self.layout.index_base != Some(1) {
            notes.push(format!("LIBLINEAR counts features from 1, which here is {:?}", self.feature_name(0)));
        }
        crate::output::write_atomically(path, |file| {
            // A margin above 0 gives the first label. The intercept is the weight of a last feature that is 1.
            let (features, [negative, positive]) = (self.features, labels);
            writeln!(
                file,
                "solver_type {solver}\nnr_class 2\nlabel {positive} {negative}\nnr_feature {features}\nbias 1\nw"
            )?;
            let mut nonzeros = self.coefficients().peekable();
            for column in 0..features {
                match nonzeros.next_if(|&(place, _)| place == column) {
                    Some((_, value)) => writeln!(file, "{value:?}")?,
                    None => writeln!(file, "0")?,
                }
            }
            writeln!(file, "{:?}", self.outputs[0].intercept)
        })?;
        Ok(notes)
    }
}
