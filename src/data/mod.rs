//! Examples: the matrix, the files that it comes from, and generators.

mod account;
mod bands;
mod blocks;
mod by_columns;
mod compressed;
mod dataset;
mod dense;
mod dense_blocks;
pub(crate) mod files;
mod indices;
mod layout;
mod matrix;
pub(crate) mod pages;
mod picking;
mod products;
mod quoting;
mod rows;
mod selection;
mod sorting;
mod sparse;
mod synthetic;
mod tiles;
mod transposition;
mod upcoming;
mod values;

pub(crate) use blocks::transpose;
pub use compressed::Compressed;
pub use dataset::Dataset;
pub(crate) use dataset::NO_WEIGHT;
pub use files::ReadOptions;
pub use layout::Missing;
pub use matrix::Matrix;
pub(crate) use selection::{Arrays, Copier, Precision, Selection};
pub use synthetic::{Labels, Synthetic};
pub use values::Element;
