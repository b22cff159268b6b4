//! Measuring the Hessian, or blocks of it, at the reference point. Each function gives None if the fit is stopped first.

use std::ops::Range;

use super::gram_cache::GramCache;
use super::tuning::blocks::SLICE;
use crate::Result;
use crate::backend::{HessianPart, MAX_DENSE, Moments, Subproblems};
use crate::data::ColumnBlocks;
use crate::problem::ShiftedPenalty;
use crate::problem::family::HessianWeights;
use crate::solver::metric::HessianBlock;
use crate::solver::objective::{Restricted, State};
use crate::solver::report::Monitor;
use crate::solver::subproblem::DenseBlock;

pub struct Measurement<'m, 'a, 'b, 'p, B: Subproblems> {
    pub state: &'m mut State<'a, Restricted<'b, B>>,
    pub penalties: &'m [ShiftedPenalty],
    /// About how many rows to take.
    pub sample: usize,
    pub monitor: &'m mut Monitor<'p>,
}

impl<B: Subproblems> Measurement<'_, '_, '_, '_, B> {
    /// The whole Hessian, with this weight on the barrier: one block, or one for each target. A `cache` is used, and then replaced.
    pub fn whole(&mut self, barrier: f64, cache: Option<&mut GramCache>) -> Result<Option<Vec<DenseBlock>>> {
        let (family, run) = (self.state.objective.problem.family, self.state.objective.run());
        let outputs = 0..family.outputs();
        if family.is_softmax() {
            return Ok(self.coupled(outputs, barrier, cache)?.map(|block| vec![block]));
        } else if family.properties().is_quadratic {
            let first = self.coupled(0..1, barrier, cache)?;
            return Ok(first.map(|first| outputs.map(|output| first.moved(output * run)).collect()));
        }
        outputs.map(|output| self.coupled(output..output + 1, barrier, None)).collect()
    }

    /// The block of all classes, or of one output.
    fn coupled(
        &mut self,
        own: Range<usize>,
        barrier: f64,
        mut cache: Option<&mut GramCache>,
    ) -> Result<Option<DenseBlock>> {
        let (run, first) = (self.state.objective.run(), own.start);
        let known = cache.as_deref_mut().map(std::mem::take).unwrap_or_default();
        let (blocks, mut known) = (known.unknown(&self.state.objective), Some(known));
        let mut block = HessianBlock::new(self.slots(&blocks.columns, true), own.clone().map(|output| output * run));
        let pairs =
            own.clone().flat_map(|k| (first..k).map(move |l| (k, l))).chain((own.len() == 1).then_some((first, first)));
        for outputs in pairs {
            let weights = HessianWeights::Between { outputs, barrier };
            let Some(mut moments) = self.moments(weights, 0, &blocks)? else { return Ok(None) };
            let restricted = &self.state.objective;
            if let Some(known) = known.take() {
                moments.second = known.complete(restricted, &blocks, moments.second);
            }
            block.add(
                (outputs.0 - first, outputs.1 - first),
                &moments,
                (&moments.second, blocks.size),
                &restricted.shift,
            );
            if let Some(cache) = cache.take() {
                *cache = GramCache::new(restricted, &blocks.columns, moments.second);
            }
        }
        Ok(Some(block.complete(self.penalties)))
    }

    /// These blocks of each output, with `floor` added to the rows' curvatures. An output's only block has its intercept too.
    pub fn blocks(&mut self, outputs: &[ColumnBlocks], floor: f64) -> Result<Option<Vec<DenseBlock>>> {
        let (run, mut all) = (self.state.objective.run(), Vec::new());
        for (output, blocks) in outputs.iter().enumerate().filter(|(_, blocks)| !blocks.columns.is_empty()) {
            let Some(moments) = self.moments(HessianWeights::Diagonal { floor }, output, blocks)? else {
                return Ok(None);
            };
            for (columns, lines) in blocks.columns.chunks(blocks.size).zip(moments.second.chunks(blocks.size.pow(2))) {
                let slots = self.slots(columns, blocks.columns.len() == blocks.size);
                let mut block = HessianBlock::new(slots, std::iter::once(output * run));
                block.add((0, 0), &moments, (lines, blocks.size), &self.state.objective.shift);
                all.push(block.complete(self.penalties));
            }
        }
        Ok(Some(all))
    }

    fn slots(&self, columns: &[u32], with_intercept: bool) -> Vec<usize> {
        let restricted = &self.state.objective;
        let intercept =
            (with_intercept && restricted.problem.has_intercept).then_some(restricted.selection.columns.len());
        columns.iter().map(|&column| column as usize).chain(intercept).collect()
    }

    /// The wanted lines, a slice at a time.
    fn moments(&mut self, weights: HessianWeights, output: usize, blocks: &ColumnBlocks) -> Result<Option<Moments>> {
        let State { backend, objective: restricted, reference, .. } = self.state;
        let (shape, mut all) = (restricted.problem.shape, None::<Moments>);
        let is_long = shape.is_dense && restricted.selection.columns.len() > MAX_DENSE && !blocks.lines.is_empty();
        let slices = if is_long {
            blocks.split((blocks.products() * self.sample).div_ceil(SLICE))
        } else {
            vec![blocks.clone()]
        };
        for blocks in slices {
            if self.monitor.is_stopped() {
                return Ok(None);
            }
            let moments =
                restricted.rows.hessian(backend, reference, &HessianPart { weights, output, blocks }, self.sample)?;
            match &mut all {
                Some(all) => all.second.extend(moments.second),
                None => {
                    self.monitor.count(moments.entries_read as f64 / shape.entries.max(1) as f64);
                    all = Some(moments);
                }
            }
        }
        Ok(all)
    }
}
