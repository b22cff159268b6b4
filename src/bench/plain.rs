//! Each operation's formula as a plain loop in f32 on one core. A shader that is much slower than
//! this on a software driver does needless work.

use super::workbench::{BATCH, Inputs, MEMORY, Operation};
use crate::data::Matrix;

pub struct Plain<'a> {
    inputs: &'a Inputs,
    /// Each row's columns and values.
    rows: Vec<(Vec<u32>, Vec<f32>)>,
    is_dense: bool,
    point: Vec<f32>,
    step: Vec<f32>,
    diagonal: Vec<f32>,
    pairs: Vec<Vec<f32>>,
}

impl<'a> Plain<'a> {
    pub fn new(matrix: &Matrix, inputs: &'a Inputs) -> Self {
        let round = |values: &Vec<f64>| values.iter().map(|&value| value as f32).collect();
        let copy_row = |row| {
            let mut copy: (Vec<_>, Vec<_>) = Default::default();
            matrix.for_each_in_row(row, |column, value| copy.extend([(column as u32, value as f32)]));
            copy
        };
        Self {
            inputs,
            rows: (0..matrix.rows()).map(copy_row).collect(),
            is_dense: matrix.is_dense(),
            point: round(&inputs.point),
            step: round(&inputs.step),
            diagonal: round(&inputs.diagonal),
            pairs: inputs.pairs.iter().map(round).collect(),
        }
    }

    pub fn run(&self, operation: Operation) -> Vec<f64> {
        let (all, batch): (Vec<u32>, _) = ((0..self.rows.len() as u32).collect(), &self.inputs.batch);
        let sigmoid = |margin: f32| 1.0 / (1.0 + (-margin).exp());
        let curvature = |margin: f32| sigmoid(margin) * sigmoid(-margin);
        let sums = match operation {
            Operation::Gradient => self.mean(&all, |row| sigmoid(self.dot(row, &self.point)) - 0.5, |a| a),
            Operation::Minibatch => self.mean(&batch[..BATCH], |row| sigmoid(self.dot(row, &self.step)) - 0.5, |a| a),
            Operation::HessianProduct => {
                self.mean(batch, |row| curvature(self.dot(row, &self.point)) * self.dot(row, &self.step), |a| a)
            }
            Operation::Diagonal => self.mean(&all, |_| 0.25, |a| a * a),
            Operation::Hessian => self.hessian(),
            Operation::Gram => return self.gram(),
            Operation::Prox => return self.prox(),
        };
        sums.into_iter().map(f64::from).collect()
    }

    fn for_each_entry(&self, row: u32, count: usize, mut visit: impl FnMut(usize, f32)) {
        let (columns, values) = &self.rows[row as usize];
        if self.is_dense {
            values.iter().take(count).enumerate().for_each(|(column, &value)| visit(column, value));
        } else {
            columns.iter().zip(values).take(count).for_each(|(&column, &value)| visit(column as usize, value));
        }
    }

    fn dot(&self, row: u32, x: &[f32]) -> f32 {
        let mut sum = 0.0;
        self.for_each_entry(row, usize::MAX, |column, value| sum += value * x[column]);
        sum
    }

    /// The mean over `rows` of weight · term(a).
    fn mean(&self, rows: &[u32], weight: impl Fn(u32) -> f32, term: impl Fn(f32) -> f32) -> Vec<f32> {
        let mut sums = vec![0.0; self.point.len()];
        for &row in rows {
            let weight = weight(row) / rows.len() as f32;
            self.for_each_entry(row, usize::MAX, |column, value| sums[column] += weight * term(value));
        }
        sums
    }

    fn hessian(&self) -> Vec<f32> {
        let (width, weight) = (self.point.len(), 0.25 / self.rows.len() as f32);
        let mut sums = vec![0.0; width * width];
        for (row, (columns, values)) in (0..).zip(&self.rows) {
            for (place, (&line, a)) in columns.iter().zip(values).enumerate() {
                self.for_each_entry(row, place + 1, |column, b| sums[line as usize * width + column] += weight * a * b);
            }
        }
        sums
    }

    /// A row of U.
    fn u(&self, place: usize) -> [f32; 2 * MEMORY] {
        let root = self.diagonal[place].sqrt();
        let weights = [root, 1.0 / root];
        std::array::from_fn(|column| self.pairs[column][place] * weights[column % 2])
    }

    /// These two add up in f64, as a million terms in a row need.
    fn gram(&self) -> Vec<f64> {
        let mut sums = vec![0.0; 4 * MEMORY];
        for u in (0..self.point.len()).map(|place| self.u(place)) {
            for (sums, own) in sums.chunks_mut(2 * MEMORY).zip(u) {
                sums.iter_mut().zip(u).for_each(|(sum, other)| *sum += f64::from(own * other));
            }
        }
        sums
    }

    fn prox(&self) -> Vec<f64> {
        let mut sums = vec![0.0; 2 * MEMORY];
        for (place, penalty) in self.inputs.penalties.iter().enumerate() {
            let (u, diagonal) = (self.u(place), f64::from(self.diagonal[place]));
            let product: f64 = u.iter().zip(&self.inputs.coefficients).map(|(&u, c)| f64::from(u) * c).sum();
            let slope = f64::from(self.step[place]) - diagonal.sqrt() * product;
            let moved = diagonal.sqrt() * penalty.prox(self.point[place].into(), slope, 1.0 / diagonal).step;
            sums.iter_mut().zip(u).for_each(|(sum, u)| *sum += f64::from(u) * moved);
        }
        sums
    }
}
