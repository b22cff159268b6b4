//! Random batches of rows. They are drawn on the host, so every back end sees the same ones.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// Rows that a stratified batch takes in a run, so that short rows share their cache lines.
const RUN: usize = 4;

pub struct Sampler {
    random: Xoshiro256PlusPlus,
    rows: usize,
    batch: Vec<u32>,
}

impl Sampler {
    /// Samplers with different `stream`s are independent.
    pub fn new(seed: u64, stream: u64, rows: usize) -> Self {
        let mixed = Xoshiro256PlusPlus::seed_from_u64(seed).random::<u64>().wrapping_add(stream);
        Self { random: Xoshiro256PlusPlus::seed_from_u64(mixed), rows, batch: Vec::new() }
    }

    pub fn flip(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    /// A number below `end`.
    pub fn index(&mut self, end: usize) -> usize {
        self.random.random_range(0..end.max(1))
    }

    /// A vector of 1s and of standard normal noise, which no eigenvector is likely to be far from.
    pub fn direction(&mut self, length: usize) -> Vec<f64> {
        (0..length).map(|_| 1.0 + self.random.sample::<f64, _>(rand_distr::StandardNormal)).collect()
    }

    /// `size` distinct rows in ascending order, every such set as likely as another.
    pub fn uniform(&mut self, size: usize) -> &[u32] {
        self.batch.clear();
        self.batch.extend(rand::seq::index::sample(&mut self.random, self.rows, size).iter().map(|row| row as u32));
        self.batch.sort_unstable();
        &self.batch
    }

    /// About `size` distinct rows in ascending order: a run from each of many equal stretches.
    /// Every row is as likely as another, and there is nothing to sort.
    pub fn stratified(&mut self, size: usize) -> &[u32] {
        let runs_per_stretch = (self.rows / size).max(1);
        self.batch.clear();
        for stretch in (0..self.rows).step_by(RUN * runs_per_stretch) {
            let first = stretch + RUN * self.random.random_range(0..runs_per_stretch);
            self.batch.extend((first..self.rows.min(first + RUN)).map(|row| row as u32));
        }
        &self.batch
    }
}
