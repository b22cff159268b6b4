//! Cox's loss on any device. The device multiplies by the matrix, and between a pass's two products the host sums the risk
//! sets in f64.
//!
//! Of the Hessian in the margins only the diagonal is taken, which leaves out how the risk sets' means vary. The correction pairs
//! make up for that.

use super::rows::{Anchor, Capabilities, Extent, HessianPart, Moments, RestrictedRows, Restriction, Rows, Screen};
use super::vectors::{FullPass, Vectors};
use crate::problem::{Columns, Hazards, Point, RiskSets};
use crate::simd::{self, vectorized};
use crate::{Error, Result};

pub struct WithRiskSets<'a, 'r, V>(pub &'r dyn Rows<'a, V>, pub &'a RiskSets);

struct CoxRestriction<'a, V: Vectors> {
    rows: Box<dyn RestrictedRows<V> + 'a>,
    risk_sets: &'a RiskSets,
    /// The anchor's margins and hazards, and its shift and ridge.
    anchor: Option<(Vec<f64>, Hazards<'a>)>,
    terms: [Vec<f64>; 2],
    /// No move at all.
    still: Option<FullPass<V::Vector>>,
}

impl<'a, V: Vectors> Rows<'a, V> for WithRiskSets<'a, '_, V> {
    fn capabilities(&self) -> Capabilities {
        self.0.capabilities()
    }

    fn restrict(
        &self,
        device: &V,
        columns: &Columns,
        restriction: Restriction,
    ) -> Result<Box<dyn RestrictedRows<V> + 'a>> {
        let rows = self.0.restrict(device, columns, restriction)?;
        Ok(Box::new(CoxRestriction { rows, risk_sets: self.1, anchor: None, terms: Default::default(), still: None }))
    }

    fn screen(&self) -> Option<&dyn Screen<V>> {
        self.0.screen()
    }
}

impl<V: Vectors> CoxRestriction<'_, V> {
    /// Anchors the rows' own loss where its curvatures are that diagonal at this point.
    fn curve_at(&mut self, device: &V, at: &FullPass<V::Vector>) -> Result<FullPass<V::Vector>> {
        let ([mut margins], [shift, ridge]) = (device.read([&at.margins])?, &self.terms);
        self.anchor.iter().for_each(|(anchor, _)| simd::add_scaled(&mut margins, 1.0, anchor));
        let mut curvatures = self.risk_sets.hazards(&margins).curvatures();
        vectorized!(for (own, weight) in curvatures.iter_mut().zip(&self.risk_sets.weights) {
            *own = simd::ln((*own / weight).max(f64::MIN_POSITIVE));
        });
        self.rows
            .set_anchor(device, &Anchor { point: &Point { margins: curvatures, ..Point::default() }, shift, ridge });
        Ok(self.still.take().unwrap_or_else(|| FullPass::new(device, shift.len(), margins.len())))
    }
}

impl<V: Vectors> RestrictedRows<V> for CoxRestriction<'_, V> {
    fn extent(&self) -> Extent {
        self.rows.extent()
    }

    fn set_anchor(&mut self, device: &V, anchor: &Anchor) {
        let margins = &anchor.point.margins;
        self.anchor = Some((margins.clone(), self.risk_sets.hazards(margins)));
        if [anchor.shift, anchor.ridge] != self.terms {
            self.terms = [anchor.shift.into(), anchor.ridge.into()];
            self.rows.set_anchor(device, anchor);
        }
    }

    fn expect_many_passes(&mut self) {
        self.rows.expect_many_passes();
    }

    fn full_pass(&mut self, device: &V, at: &mut FullPass<V::Vector>) -> Result<()> {
        let (Some(halves), Some((margins, hazards))) = (self.rows.halves(), &self.anchor) else {
            return Err(Error::Setting("Cox's loss needs all rows in one process".into()));
        };
        halves.find_margins(device, at);
        let [mut changes] = device.read([&at.margins])?;
        let rise = hazards.change(margins, &mut changes);
        halves.find_gradient(device, &changes, at);
        device.write(&mut at.loss, &[rise / margins.len() as f64]);
        Ok(())
    }

    fn hessian_diagonal(
        &mut self,
        device: &V,
        at: &FullPass<V::Vector>,
        floor: f64,
        means: &mut V::Vector,
        diagonal: &mut V::Vector,
    ) -> Result<()> {
        let still = self.curve_at(device, at)?;
        self.rows.hessian_diagonal(device, self.still.insert(still), floor, means, diagonal)
    }

    fn hessian(&mut self, device: &V, at: &FullPass<V::Vector>, part: &HessianPart, sample: usize) -> Result<Moments> {
        let still = self.curve_at(device, at)?;
        self.rows.hessian(device, self.still.insert(still), part, sample)
    }
}
