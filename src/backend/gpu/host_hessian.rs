//! The parts of a Hessian that the GPU has no kernel for: those of many columns, or of only some. The host adds them up.

use crate::Result;
use crate::backend::cpu::Cpu;
use crate::backend::rows::{Anchor, HessianPart, Moments, RestrictedRows, Restriction, Rows};
use crate::backend::vectors::FullPass;
use crate::data::Selection;
use crate::problem::{Columns, LocalRows, Point};

pub struct HostHessian<'a> {
    source: LocalRows<'a>,
    selection: Selection,
    /// Only its margins are kept.
    pub anchor: Point,
    /// The host's own copy of the selected columns, once a Hessian has needed it.
    copy: Option<Box<dyn RestrictedRows<Cpu> + 'a>>,
}

impl<'a> HostHessian<'a> {
    pub fn new(source: LocalRows<'a>, selection: Selection) -> Self {
        Self { source, selection, anchor: Point::default(), copy: None }
    }

    /// As [`RestrictedRows::hessian`], where the margins have made these moves from the anchor.
    pub fn hessian(&mut self, moves: Vec<f64>, part: &HessianPart, sample: usize) -> Result<Moments> {
        let restriction = Restriction { selection: &self.selection, has_intercept: false, is_precise: false };
        let copy = match &mut self.copy {
            Some(copy) => copy,
            none => none.insert(self.source.restrict(&Cpu, &Columns::of(&self.source), restriction)?),
        };
        copy.set_anchor(&Cpu, &Anchor { point: &self.anchor, shift: &[], ridge: &[] });
        copy.hessian(&Cpu, &FullPass { margins: moves, ..FullPass::new(&Cpu, 0, 0) }, part, sample)
    }
}
