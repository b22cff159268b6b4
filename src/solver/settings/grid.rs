//! The penalties along a path.

use super::choices::Vary;
use super::options::L1;
use super::plan::Plan;
use crate::problem::{Extremes, Penalty};
use crate::{Error, Remedy, Result};

/// The last `l1` as a share of λ_max: with no more rows than columns, and with more.
const LAST_SHARE: [f64; 2] = [1e-2, 1e-4];
/// If a column that says much of the labels enters only below this share of λ_max, the path ends that far below it.
const ECLIPSED: [f64; 2] = [1e-2, 1e-3];

/// One run of falling penalties from x = 0.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    plan: Plan<'a>,
    pub points: usize,
    /// The share of the varied α that is `l1`. The rest is `l2`.
    ratio: f64,
}

impl<'a> Plan<'a> {
    /// The runs that make up a path: one for each ratio.
    pub fn sweeps(self, points: usize) -> Result<Vec<Sweep<'a>>> {
        if self.values.is_empty() && !(2..=10_000).contains(&points) {
            return Err(Error::Setting(format!("a path must have from 2 to 10000 points, not {points}")));
        }
        let points = if self.values.is_empty() { points } else { self.values.len() };
        let ratios = if self.l1_ratios.is_empty() { &[f64::from(self.vary == Vary::L1)][..] } else { &self.l1_ratios };
        Ok(ratios.iter().map(|&ratio| Sweep { plan: self, points, ratio }).collect())
    }
}

impl Sweep<'_> {
    /// Whether its grid needs [`Extremes::l2_range`].
    pub fn lacks_l1_max(&self) -> bool {
        self.ratio == 0.0 && self.plan.vary != Vary::GroupL1 && self.plan.values.is_empty()
    }

    /// Its penalties from the largest down: the user's values, or else a grid in equal ratios.
    pub fn penalties(&self, extremes: &Extremes, is_tall: bool) -> Result<Vec<Penalty>> {
        let (Self { plan, points, ratio }, mut values) = (*self, self.plan.values.clone());
        values.sort_by(|a, b| b.total_cmp(a));
        if values.is_empty() {
            let (first, share) = match plan.vary {
                Vary::GroupL1 => self.group_ends(extremes, is_tall)?,
                _ if ratio == 0.0 => self.ridge_ends(extremes)?,
                _ => self.ends(extremes, is_tall)?,
            };
            values.extend((0..points).map(|point| first * share.powf(point as f64 / (points - 1) as f64)));
        }
        let given = plan.given_penalty(extremes);
        let penalty = |value: f64| match plan.vary {
            _ if !plan.l1_ratios.is_empty() => Penalty { l1: ratio * value, l2: (1.0 - ratio) * value, ..given },
            Vary::L1 => Penalty { l1: value, ..given },
            Vary::L2 => Penalty { l2: value, ..given },
            Vary::GroupL1 => Penalty { group_l1: value, ..given },
        };
        Ok(values.into_iter().map(penalty).collect())
    }

    /// [`Self::ends`] where `group_l1` varies.
    fn group_ends(&self, &Extremes { group_l1_max: most, .. }: &Extremes, is_tall: bool) -> Result<(f64, f64)> {
        let (last, usual) = (self.plan.group_l1, LAST_SHARE[usize::from(is_tall)]);
        let first = if most > 0.0 { most } else { last.map_or(1.0, |last| last.beside(1.0) / usual) };
        match last.map_or(usual, |last| last.beside(first) / first) {
            share if share > 0.0 && share < 1.0 => Ok((first, share)),
            _ => Err(Error::Setting(format!(
                "a path ends at group-l1, which must be above 0 and below λ_max = {most:e}"
            ))),
        }
    }

    /// The first α, which leaves no coefficient, and the last as a share of it.
    fn ends(&self, &Extremes { l1_max, telling, .. }: &Extremes, is_tall: bool) -> Result<(f64, f64)> {
        let (Self { plan, ratio, .. }, shape) = (*self, usize::from(is_tall));
        let last_l1 = match (plan.l1, plan.l2) {
            (Some(L1::Value(l1)), _) => Some(l1),
            (_, Some(l2)) if ratio < 1.0 && !plan.l1_ratios.is_empty() => Some(l2 * ratio / (1.0 - ratio)),
            (_, Some(_)) if plan.l1_ratios.iter().all(|&ratio| ratio == 1.0) && !plan.l1_ratios.is_empty() => {
                return Err(Error::Setting(
                    "at a ratio of 1 there is no l2, so it cannot end the path; give l1".into(),
                ));
            }
            _ => None,
        };
        // If λ_max is 0, every penalty leaves the intercept alone, and any grid will do.
        let first = if l1_max > 0.0 { l1_max } else { last_l1.map_or(1.0, |last| last / LAST_SHARE[shape]) };
        let share = match (last_l1, plan.l1) {
            (Some(last), _) => last / first,
            (_, Some(L1::ShareOfMax(share))) => share,
            _ if telling < ECLIPSED[shape] * l1_max => LAST_SHARE[shape] * telling / l1_max,
            _ => LAST_SHARE[shape],
        };
        if share > 0.0 && share < 1.0 {
            Ok((first / ratio, share))
        } else {
            Err(Error::Setting(format!("{} = {l1_max:e}", Remedy::CorrectPathEnd)))
        }
    }

    /// The same where only `l2` varies. It starts at least a hundred times above its end.
    fn ridge_ends(&self, &Extremes { l2_range: [least, most], .. }: &Extremes) -> Result<(f64, f64)> {
        let Self { plan, .. } = *self;
        if plan.l1.is_some() && !plan.l1_ratios.is_empty() && plan.l1_ratios.iter().all(|&ratio| ratio == 0.0) {
            return Err(Error::Setting("at a ratio of 0 there is no l1, so it cannot end the path; give l2".into()));
        } else if plan.l2 == Some(0.0) {
            return Err(Error::Setting("a path that varies l2 ends at l2, which must be above 0".into()));
        }
        let last = plan.l2.unwrap_or(least);
        let first = most.max(100.0 * last);
        Ok((first, last / first))
    }
}
