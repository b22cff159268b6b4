//! How quick a dense pass is: A X and then Aᵀ S on each block of rows, for k outputs and on all cores.
//!
//! One output is compared with a plain stream over the same memory. Several are compared with NumPy's two matrix
//! products of the same shapes and type, in the interpreter that `PYTHON` names. Each time is the least of its rounds.
//! Numbers on the command line replace the default values of k, and `columns` stores our matrix by columns.

use std::error::Error;
use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use ndarray::{Array2, ShapeBuilder};
use proxqn::Matrix;
use proxqn::binding::Element;
use rayon::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SHAPE: (usize, usize) = (70_000, 784);
const ROUNDS: usize = 5;

/// Prints the seconds of the two products. NumPy gets the quicker way round for the second.
const NUMPY: &str = "
import sys, timeit, numpy
rows, columns, k, size, rounds = map(int, sys.argv[1:])
A, X, S = (numpy.ones(shape, f'f{size}') for shape in [(rows, columns), (columns, k), (rows, k)])
least = lambda product: min(timeit.repeat(product, number=1, repeat=rounds))
print(least(lambda: A @ X) + min(least(lambda: A.T @ S), least(lambda: S.T @ A)))
";

fn seconds<R>(work: impl FnOnce() -> R) -> f64 {
    let started = Instant::now();
    black_box(work());
    started.elapsed().as_secs_f64()
}

fn stream(words: &[u32]) -> u32 {
    let add_up = |share: &[u32]| pulp::Arch::new().dispatch(|| share.iter().fold(0, |sum, word| word ^ sum));
    words.par_chunks(words.len().div_ceil(rayon::current_num_threads())).map(add_up).reduce(|| 0, |a, b| a ^ b)
}

fn numpy_seconds(k: usize, size: usize) -> Result<f64, Box<dyn Error>> {
    let python = std::env::var("PYTHON").unwrap_or_else(|_| "python3".into());
    let arguments = [SHAPE.0, SHAPE.1, k, size, ROUNDS].map(|number| number.to_string());
    let output = Command::new(&python).args(["-c", NUMPY]).args(arguments).output();
    let seconds = output.ok().and_then(|output| String::from_utf8_lossy(&output.stdout).trim().parse().ok());
    seconds.ok_or_else(|| format!("`{python}` cannot run NumPy; set PYTHON to an interpreter that can").into())
}

fn compare<T: Element + bytemuck::Pod>(outputs: &[usize], by_columns: bool) -> Result<(), Box<dyn Error>> {
    let array = Array2::from_shape_fn(SHAPE.set_f(by_columns), |(row, column)| T::round(((row + column) % 7) as f64));
    let (matrix, words) =
        (Matrix::try_from(array.view())?, bytemuck::cast_slice(array.as_slice_memory_order().unwrap_or_default()));
    for &k in outputs {
        let (x, mut pass, mut streamed) = (vec![0.5; SHAPE.1 * k], f64::INFINITY, f64::INFINITY);
        for _ in 0..ROUNDS {
            streamed = streamed.min(seconds(|| stream(words)));
            pass = pass.min(seconds(|| matrix.gram_times(&x, k)));
        }
        let (name, other) = if k == 1 { ("stream", streamed) } else { ("NumPy", numpy_seconds(k, size_of::<T>())?) };
        let (kind, share) = (std::any::type_name::<T>(), 100.0 * other / pass);
        println!("{kind:<4}{k:>5}{:>10.1}{name:>9}{:>8.1}{share:>16.0}%", 1e3 * pass, 1e3 * other);
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let asked: Vec<usize> = std::env::args().filter_map(|word| word.parse().ok()).filter(|&k| k > 0).collect();
    let outputs = if asked.is_empty() { vec![1, 2, 4, 10, 24, 100] } else { asked };
    let by_columns = std::env::args().any(|word| word == "columns");
    println!("{} × {}\ntype    k  pass, ms  against      ms  share of its speed", SHAPE.0, SHAPE.1);
    compare::<f32>(&outputs, by_columns)?;
    compare::<f64>(&outputs, by_columns)
}
