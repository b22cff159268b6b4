//! Documents of RCV1's shape: words with Zipf frequencies, tf-idf weights, and rows of length 1.

use std::collections::BTreeMap;

use proxqn::Dataset;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, LogNormal, Zipf};

const DOCUMENTS: usize = 20_242;
const WORDS: usize = 47_236;
/// One word in this many leans to a topic.
const LEANING: usize = 8;
/// How often a document avoids a word that leans to the other topic.
const AVOIDANCE: f64 = 0.65;

pub fn generate() -> Result<Dataset<'static>, super::Fault> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let (lengths, ranks) = (LogNormal::new(4.35, 0.6)?, Zipf::new(WORDS as f64, 1.0)?);
    let (mut starts, mut indices, mut values, mut labels) = (vec![0], Vec::new(), Vec::new(), Vec::new());
    for _ in 0..DOCUMENTS {
        let (topic, length): (usize, f64) = (random.random_range(0..2), lengths.sample(&mut random));
        let mut counts = BTreeMap::new();
        for _ in 0..length.ceil() as usize {
            let word = ranks.sample(&mut random) as usize - 1;
            if word % (2 * LEANING) != 1 + topic || !random.random_bool(AVOIDANCE) {
                *counts.entry(word).or_insert(0.0) += 1.0;
            }
        }
        let weight = |(&word, count): (&usize, &f64)| (1.0 + count.ln()) * (2.0 + word as f64).ln();
        let norm = counts.iter().map(|entry| weight(entry).powi(2)).sum::<f64>().sqrt();
        values.extend(counts.iter().map(|entry| weight(entry) / norm));
        indices.extend(counts.into_keys());
        starts.push(indices.len());
        labels.push([-1.0, 1.0][topic]);
    }
    let matrix = sprs::CsMat::new((DOCUMENTS, WORDS), starts, indices, values);
    Ok(Dataset::new(matrix.try_into()?, labels)?)
}
