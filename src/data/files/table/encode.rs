//! From one number a cell to the matrix: missing numbers are filled in, and levels get a column each.

use crate::data::asides::Asides;
use crate::data::files::fault::Fault;
use crate::data::layout::Role;
use crate::data::matrix::{Matrix, check_shape};
use crate::data::pages;
use crate::data::values::Values;

/// The mean of each column of `cells`, which are stored by rows, over those that are not missing.
pub fn means(cells: &[f64], columns: usize) -> Vec<f64> {
    // Each term is scaled down by a power of two, which is exact, so that no sum overflows.
    const SCALE: f64 = (1_u64 << 32) as f64;
    let mut sums = vec![(0.0, 0.0); columns];
    for row in cells.chunks(columns.max(1)) {
        for ((sum, count), &cell) in sums.iter_mut().zip(row) {
            (*sum, *count) = if cell.is_nan() { (*sum, *count) } else { (*sum + cell / SCALE, *count + 1.0) };
        }
    }
    sums.into_iter().map(|(sum, count): (f64, f64)| (sum / count.max(1.0) * SCALE).clamp(f64::MIN, f64::MAX)).collect()
}

/// Takes the last of the columns out of `cells`.
pub fn take_last(cells: &mut Vec<f64>, columns: usize) -> Vec<f64> {
    let (last, mut is_kept) =
        (cells.iter().skip(columns - 1).step_by(columns).copied().collect(), (1..=columns).cycle());
    cells.retain(|_| is_kept.next() != Some(columns));
    last
}

/// Takes the columns of these `roles` out of `cells`, where they follow this many features.
pub fn take_asides(cells: &mut Vec<f64>, features: usize, roles: &[(usize, Role)], labels: &[f64]) -> Asides {
    let (mut asides, width) = (Asides::default(), features + roles.len());
    let column = |own: usize| cells.iter().skip(features + own).step_by(width).copied();
    let targets = 1 + roles.iter().filter(|own| matches!(own.1, Role::Target { .. })).count();
    if targets > 1 {
        asides.targets = labels
            .iter()
            .flat_map(|&label| (0..targets).map(move |own| if own == 0 { label } else { f64::NAN }))
            .collect();
    }
    for (own, (_, role)) in roles.iter().enumerate() {
        match role {
            Role::Target { place } if *place < targets => {
                asides.targets.chunks_mut(targets).zip(column(own)).for_each(|(row, label)| row[*place] = label);
            }
            Role::Offset => asides.offsets = Some(column(own).collect()),
            Role::Exposure => asides.offsets = Some(column(own).map(f64::ln).collect()),
            Role::Event => asides.events = Some(column(own).collect()),
            Role::Start => asides.starts = Some(column(own).collect()),
            Role::Stratum => {
                asides.strata =
                    Some(column(own).map(|level| if level.is_nan() { usize::MAX } else { level as usize }).collect());
            }
            _ => {}
        }
    }
    if !roles.is_empty() {
        let mut places = (0..width).cycle();
        cells.retain(|_| places.next() < Some(features));
    }
    asides
}

/// The matrix has one entry for each cell, or is dense if that takes no more memory.
pub fn matrix(mut cells: Vec<f64>, rows: usize, roles: &[Role], may_have_gaps: bool) -> Result<Matrix<'static>, Fault> {
    let firsts: Vec<usize> =
        roles.iter().scan(0, |next, role| Some(std::mem::replace(next, *next + role.width()))).collect();
    let columns = roles.iter().map(Role::width).sum();
    check_shape(rows, columns)?;
    // A level that the model has not seen has no column, and leaves a 0 in the first.
    let entry = |field: usize, cell: f64| match roles[field] {
        Role::Text { .. } if cell.is_nan() => (firsts[field], 0.0),
        Role::Text { .. } => (firsts[field] + cell as usize, 1.0),
        Role::Number { mean: Some(mean), .. } | Role::Boolean { mean: Some(mean) } if cell.is_nan() => {
            (firsts[field], mean)
        }
        _ => (firsts[field], cell),
    };
    let (fields, has_text) = (roles.len(), roles.iter().any(|role| matches!(role, Role::Text { .. })));
    let is_dense = columns * size_of::<f64>() <= fields * (size_of::<f64>() + size_of::<u32>());
    if is_dense && columns > fields {
        let mut values = pages::reserve(rows * columns)?;
        for row in cells.chunks(fields) {
            let start = values.len();
            values.resize(start + columns, 0.0);
            for (column, value) in row.iter().enumerate().map(|(field, &cell)| entry(field, cell)) {
                values[start + column] = value;
            }
        }
        return Ok(Matrix::dense(rows, columns, Values::Double(values.into()))?);
    }
    let mut indices: Vec<u32> = pages::reserve(if is_dense { 0 } else { cells.len() })?;
    if has_text || may_have_gaps {
        for (cell, field) in cells.iter_mut().zip((0..fields).cycle()) {
            let column;
            (column, *cell) = entry(field, *cell);
            indices.extend((!is_dense).then_some(column as u32));
        }
    }
    let values = Values::Double(cells.into());
    if is_dense {
        return Ok(Matrix::dense(rows, columns, values)?);
    }
    let mut starts = pages::reserve(rows + 1)?;
    starts.extend((0..=rows).map(|row| row * fields));
    Ok(Matrix::sparse(columns, starts.into(), indices.into(), values)?)
}
