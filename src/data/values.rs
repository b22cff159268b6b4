//! The values of a matrix, and the types that they can be kept in.

use std::borrow::Cow;
use std::ops::Range;

/// The value of each stored entry.
#[derive(Clone, Debug)]
pub enum Values<'a> {
    Ones(Vec<One>),
    Single(Cow<'a, [f32]>),
    Double(Cow<'a, [f64]>),
}

impl Values<'_> {
    /// The values in one span, borrowed.
    pub fn slice(&self, span: Range<usize>) -> Values<'_> {
        match self {
            Self::Ones(_) => Values::Ones(vec![One; span.len()]),
            Self::Single(values) => Values::Single(values[span].into()),
            Self::Double(values) => Values::Double(values[span].into()),
        }
    }

    #[inline]
    pub fn get(&self, place: usize) -> f64 {
        match self {
            Self::Ones(_) => 1.0,
            Self::Single(values) => values[place].into(),
            Self::Double(values) => values[place],
        }
    }
}

/// The number 1, in no bytes.
#[derive(Clone, Copy, Debug)]
pub struct One;

impl From<One> for f64 {
    #[inline(always)]
    fn from(_: One) -> Self {
        1.0
    }
}

/// `f32` or `f64`.
pub trait Element: Stored + Default + Into<f64> + 'static {
    /// These as a matrix's values.
    fn wrap(values: Cow<'_, [Self]>) -> Values<'_>;
}

impl Element for f32 {
    fn wrap(values: Cow<'_, [Self]>) -> Values<'_> {
        Values::Single(values)
    }
}

impl Element for f64 {
    fn wrap(values: Cow<'_, [Self]>) -> Values<'_> {
        Values::Double(values)
    }
}

/// A type that a copy can keep its values in.
pub trait Stored: Copy {
    fn round(value: f64) -> Self;

    /// For a value that this type holds exactly, even if it is infinite.
    #[inline(always)]
    fn exact(value: f64) -> Self {
        Self::round(value)
    }
}

impl Stored for One {
    #[inline(always)]
    fn round(_: f64) -> Self {
        One
    }
}

impl Stored for f32 {
    /// A row without weight may hold any number, and 0 times infinity would not be 0.
    #[inline(always)]
    fn round(value: f64) -> Self {
        (value as f32).clamp(f32::MIN, f32::MAX)
    }

    #[inline(always)]
    fn exact(value: f64) -> Self {
        value as f32
    }
}

impl Stored for f64 {
    #[inline(always)]
    fn round(value: f64) -> Self {
        value
    }
}

/// A type that a matrix's values are read from.
pub trait Value: Stored + Into<f64> {
    fn owned(values: Vec<Self>) -> Values<'static>;

    /// These values, if they are in f64 already.
    fn as_doubles(_: &[Self]) -> Option<&[f64]> {
        None
    }
}

impl Value for One {
    fn owned(values: Vec<Self>) -> Values<'static> {
        Values::Ones(values)
    }
}

impl Value for f32 {
    fn owned(values: Vec<Self>) -> Values<'static> {
        Values::Single(values.into())
    }
}

impl Value for f64 {
    fn owned(values: Vec<Self>) -> Values<'static> {
        Values::Double(values.into())
    }

    fn as_doubles(values: &[Self]) -> Option<&[f64]> {
        Some(values)
    }
}
