//! The tuning constants of the method in the space of the rows.

/// The fewest entries, and light columns for each row, at which it is used. With fewer, the loop on the columns has
/// vectors that are no longer.
pub const LEAST_ENTRIES: usize = 20_000;
pub const LIGHT_PER_ROW: usize = 1;
/// A column is heavy if its sum of squares is this multiple of a row's in the light columns. A lower limit leaves K
/// better conditioned, and gives more columns coefficients of their own.
pub const HEAVY: f64 = 2.0;
/// The correction pairs to keep. Ten would save a tenth of the steps, and make each a third dearer.
pub const MEMORY: usize = 5;
/// The step after which the diagonal is measured again, and the factor from each such step to the next.
pub const REMEASURED: (usize, f64) = (3, 2.6);
/// The share of the diagonal's usual floor that the heavy columns get. Their ridge already bounds their steps.
pub const FLOOR: f64 = 0.1;
/// A run aims at this share of the tolerance. A larger one risks a second evaluation by the host.
pub const MARGIN: f64 = 0.8;
/// The share of its first error below which a run has used up the digits of f32.
pub const ATTAINABLE: f64 = 1e-11;
/// Steps in a row that may pass with neither the objective nor the error improving.
pub const PATIENCE: usize = 12;
/// The steps after which the host judges whether this method is getting anywhere. It is slow where the rows' curvatures
/// differ widely.
pub const MOST_STEPS: usize = 400;
/// Sizes beyond this factor from 1 could overflow f32 in a product with K.
pub const EXTREME: f64 = 1e9;
