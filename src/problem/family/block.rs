//! The numbers of a block of rows, as a family takes and gives them. A row's outputs always lie side by side.

/// A loss with its first and second derivatives in the margin, for one row or for a block.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms<T = f64> {
    pub value: T,
    pub slope: T,
    pub curvature: T,
}

/// The coded labels of a block of rows, and the margins (linear predictors) at which to evaluate their losses.
#[derive(Clone, Copy)]
pub struct Margins<'a> {
    pub labels: &'a [f64],
    pub margins: &'a [f64],
}

impl Terms<Vec<f64>> {
    /// Resizes the three vectors to suit the block, and then has `fill` write them.
    pub fn fill(&mut self, block: Margins, fill: impl FnOnce(Margins, Terms<&mut [f64]>)) {
        let Self { value, slope, curvature } = self;
        value.resize(block.labels.len(), 0.0);
        [&mut *slope, &mut *curvature].into_iter().for_each(|field| field.resize(block.margins.len(), 0.0));
        fill(block, Terms { value, slope, curvature });
    }

    /// What has been prepared for the rows from `row` to the end.
    pub fn from(&self, row: usize, outputs: usize) -> Terms<&[f64]> {
        let [value, curvature] = [&self.value, &self.curvature].map(|field| field.get(row..).unwrap_or_default());
        Terms { value, slope: &self.slope[row * outputs..], curvature }
    }
}

/// Multiplies each row's numbers by its weight. An empty `weights` means that every weight is 1.
#[inline(always)]
pub fn weigh(numbers: &mut [f64], weights: &[f64]) {
    // A row without weight counts for nothing, even if its loss has overflowed.
    let times = |number: &mut f64, weight: f64| *number = if weight == 0.0 { 0.0 } else { *number * weight };
    if numbers.len() == weights.len() {
        numbers.iter_mut().zip(weights).for_each(|(number, &weight)| times(number, weight));
    } else if !weights.is_empty() {
        let rows = numbers.chunks_mut(numbers.len() / weights.len()).zip(weights);
        rows.for_each(|(row, &weight)| row.iter_mut().for_each(|number| times(number, weight)));
    }
}

/// One column of `numbers`, which has `outputs` numbers in each row.
pub fn of_output(numbers: &[f64], output: usize, outputs: usize) -> std::borrow::Cow<'_, [f64]> {
    if outputs == 1 { numbers.into() } else { numbers.iter().skip(output).step_by(outputs).copied().collect() }
}

/// Gathers the listed rows of `numbers`, which has `width` numbers in each row. An empty `numbers`, such as the
/// weights of an unweighted fit, stays empty.
pub fn pick(numbers: &[f64], width: usize, rows: impl Iterator<Item = usize>) -> Vec<f64> {
    match width {
        _ if numbers.is_empty() => Vec::new(),
        1 => rows.map(|row| numbers[row]).collect(),
        _ => {
            let mut picked = Vec::with_capacity(width * rows.size_hint().0);
            rows.for_each(|row| picked.extend_from_slice(&numbers[row * width..][..width]));
            picked
        }
    }
}

/// Adds each row's offset to all of its margins. An empty `offsets` means that every offset is 0.
pub fn add_offsets(margins: &mut [f64], offsets: &[f64]) {
    let rows = margins.chunks_mut((margins.len() / offsets.len().max(1)).max(1)).zip(offsets);
    rows.for_each(|(margins, offset)| margins.iter_mut().for_each(|margin| *margin += offset));
}
