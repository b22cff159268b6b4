//! A linear model's coefficients, with the margins that they give.

use std::sync::Arc;

/// Some of the columns in ascending order, or None for all of them.
pub type Shortlist = Option<Arc<[u32]>>;

/// The coefficients x and intercepts b, with each row's margins aᵢ·x + b, which are its linear predictors.
#[derive(Clone, Default)]
pub struct Point {
    /// The columns that `coefficients` covers. The others' are 0. A sum over the rows that reads the coefficients needs
    /// all columns.
    pub shortlist: Shortlist,
    /// All of one output's coefficients, and then the next output's. An index into this is called a place.
    pub coefficients: Vec<f64>,
    pub intercepts: Vec<f64>,
    /// A row's outputs lie side by side. [`Shape::keeps_margins`](super::Shape::keeps_margins) says for which rows.
    pub margins: Vec<f64>,
    /// A bound on the root mean square of all that has been added into a margin since it was computed
    /// from the coefficients, in absolute value. Its rounding error is in proportion to that.
    pub summed: f64,
}

impl Point {
    /// The number of one output's coefficients.
    pub fn width(&self) -> usize {
        self.coefficients.len() / self.intercepts.len().max(1)
    }

    /// The column of one of the first output's places.
    #[inline(always)]
    pub fn column(&self, place: usize) -> usize {
        self.shortlist.as_ref().map_or(place, |columns| columns[place] as usize)
    }

    /// One output's nonzero coefficients, each with its column.
    pub fn support(&self, output: usize) -> impl Iterator<Item = (u32, f64)> {
        let own = self.coefficients[output * self.width()..][..self.width()].iter().enumerate();
        own.filter(|(_, x)| **x != 0.0).map(|(place, &x)| (self.column(place) as u32, x))
    }

    /// Covers another shortlist of this many columns, which must hold the support.
    pub fn relist(&mut self, shortlist: Shortlist, columns: usize) {
        if self.shortlist == shortlist {
            return;
        }
        let width = shortlist.as_ref().map_or(columns, |listed| listed.len());
        let mut coefficients = vec![0.0; width * self.intercepts.len()];
        for (output, own) in coefficients.chunks_mut(width.max(1)).enumerate() {
            let mut places = Places::new(&shortlist);
            self.support(output).for_each(|(column, x)| own[places.of(column)] = x);
        }
        (self.shortlist, self.coefficients) = (shortlist, coefficients);
    }
}

/// Finds the places of columns on a shortlist. It must be asked in ascending order, and only for columns that are there.
#[derive(Clone, Copy)]
pub struct Places<'a> {
    columns: Option<&'a [u32]>,
    next: usize,
}

impl<'a> Places<'a> {
    pub fn new(shortlist: &'a Shortlist) -> Self {
        Self { columns: shortlist.as_deref(), next: 0 }
    }

    #[inline(always)]
    pub fn of(&mut self, column: u32) -> usize {
        let Some(columns) = self.columns else { return column as usize };
        while columns[self.next] < column {
            self.next += 1;
        }
        assert!(columns[self.next] == column, "a shortlist lacks a column of the working set");
        self.next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relisting_keeps_every_coefficient_in_its_column() {
        let all = vec![0.0, 2.0, 0.0, 0.0, 3.0, /* The second output: */ 0.0, 0.0, 0.0, 0.0, -1.0];
        let mut point = Point { coefficients: all.clone(), intercepts: vec![0.0; 2], ..Point::default() };
        point.relist(Some([1, 2, 4].into()), 5);
        assert_eq!(point.coefficients, [2.0, 0.0, 3.0, 0.0, 0.0, -1.0]);
        point.relist(Some([0, 1, 4].into()), 5);
        assert_eq!(Vec::from_iter(point.support(0).chain(point.support(1))), [(1, 2.0), (4, 3.0), (4, -1.0)]);
        point.relist(None, 5);
        assert_eq!(point.coefficients, all);
    }
}
