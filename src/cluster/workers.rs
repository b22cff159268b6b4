//! The blocks' rows as the loop multiplies by them. The vectors and the subproblem stay on the client's CPU.
//!
//! There are no minibatches, since one would take as long as a whole pass: that time is the round trip's.

use std::sync::atomic::{AtomicU8, Ordering};

use super::client::{ClusterRows, ask};
use super::message::{AnchorSpec, Cached, Location, Operation, Reply, Request, WorkerGpu, WorkingSet, garbled};
use crate::backend::cpu::Cpu;
use crate::backend::{
    Anchor, Capabilities, Extent, FullPass, HessianPart, LEAST_CURVATURE, Moments, RestrictedRows, Restriction, Rows,
};
use crate::problem::Columns;
use crate::{Result, simd};

/// Blocks that have forgotten this often are probably being written to disk, and will again. From then on every
/// question carries all that its answer depends on.
const LAPSES: u8 = 2;

/// The blocks' CPUs, or a GPU on each worker.
pub struct Workers<'a> {
    rows: &'a ClusterRows<'a>,
    gpu: Option<&'a WorkerGpu>,
    /// How often a block has lacked a working set or an anchor that it had been sent.
    lapses: AtomicU8,
}

struct ClusterRestriction<'a> {
    workers: &'a Workers<'a>,
    extent: Extent,
    working: Cached<WorkingSet>,
    anchor: Cached<AnchorSpec>,
    is_anchor_sent: bool,
    /// The blocks leave the L2 term out, so that it is added once.
    ridge: Vec<f64>,
}

impl<'a> Workers<'a> {
    pub fn new(rows: &'a ClusterRows<'a>, gpu: Option<&'a WorkerGpu>) -> Self {
        Self { rows, gpu, lapses: AtomicU8::new(0) }
    }
}

impl<'a> Rows<'a, Cpu> for &'a Workers<'a> {
    fn capabilities(&self) -> Capabilities {
        if self.gpu.is_some() { Capabilities::OF_GPU } else { Capabilities::OF_CPU }
    }

    fn restrict(&self, _: &Cpu, _: &Columns, restriction: Restriction) -> Result<Box<dyn RestrictedRows<Cpu> + 'a>> {
        let (ClusterRows { cluster, spec, .. }, Restriction { selection, is_precise, .. }) = (self.rows, restriction);
        let content = Some(WorkingSet { selection: selection.clone(), is_precise, device: self.gpu.cloned() });
        let working = Cached { number: cluster.next_number(), content };
        let [entries, entry_pairs, rounded, in_f32] =
            ask(cluster.exchange, &Request::Load(spec.clone(), working.clone()))?.sums()?[..]
        else {
            return Err(garbled("it has no extent"));
        };
        let extent = Extent {
            entries: entries as usize,
            entry_pairs: entry_pairs as usize,
            exact: rounded == 0.0,
            is_in_f32: in_f32 > 0.0,
        };
        let anchor = Cached { number: 0, content: None };
        Ok(Box::new(ClusterRestriction {
            workers: self,
            extent,
            working,
            anchor,
            is_anchor_sent: false,
            ridge: Vec::new(),
        }))
    }
}

impl<T: Clone> Cached<T> {
    fn sent(&self, in_full: bool) -> Self {
        Self { number: self.number, content: self.content.as_ref().filter(|_| in_full).cloned() }
    }
}

impl ClusterRestriction<'_> {
    /// The operation's means over all rows, at this move from the anchor.
    fn operate(&mut self, moves: &[f64], operation: Operation) -> Result<Vec<f64>> {
        let Workers { rows: ClusterRows { cluster, spec, .. }, lapses, .. } = self.workers;
        let is_new = !std::mem::replace(&mut self.is_anchor_sent, true);
        let moves = if moves.iter().all(|&entry| entry == 0.0) { &[] } else { moves };
        let send = |in_full: bool| {
            let (working, anchor) = (self.working.sent(in_full), self.anchor.sent(in_full || is_new));
            ask(cluster.exchange, &Request::Operate(spec.clone(), working, anchor, moves.into(), operation.clone()))
        };
        let mut reply = send(lapses.load(Ordering::Relaxed) >= LAPSES)?;
        if matches!(reply, Reply::Forgotten) {
            lapses.fetch_add(1, Ordering::Relaxed);
            reply = send(true)?;
        }
        Ok(reply.sums()?.into_iter().map(|sum| sum / cluster.census.rows as f64).collect())
    }
}

impl RestrictedRows<Cpu> for ClusterRestriction<'_> {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn set_anchor(&mut self, _: &Cpu, anchor: &Anchor) {
        let content = Some(AnchorSpec { point: Location::new(anchor.point), shift: anchor.shift.into() });
        self.anchor = Cached { number: self.workers.rows.cluster.next_number(), content };
        (self.is_anchor_sent, self.ridge) = (false, anchor.ridge.into());
    }

    fn full_pass(&mut self, _: &Cpu, at: &mut FullPass<Vec<f64>>) -> Result<()> {
        at.gradient = self.operate(&at.point, Operation::FullPass)?;
        at.loss[0] = at.gradient.pop().unwrap_or(f64::NAN);
        at.gradient.iter_mut().zip(&self.ridge).zip(&at.point).for_each(|((slope, ridge), x)| *slope += ridge * x);
        // The only margins that the client keeps are those of the row of origins, which is all shift.
        let (shift, run) =
            (self.anchor.content.as_ref().map_or(&[][..], |anchor| &anchor.shift), at.point.len() / at.margins.len());
        for (output, margin) in at.margins.iter_mut().enumerate() {
            *margin = simd::dot(&shift[output * run..][..run], &at.point[output * run..]);
        }
        Ok(())
    }

    fn hessian_diagonal(
        &mut self,
        _: &Cpu,
        at: &FullPass<Vec<f64>>,
        floor: f64,
        means: &mut Vec<f64>,
        diagonal: &mut Vec<f64>,
    ) -> Result<()> {
        let mut both = self.operate(&at.point, Operation::Diagonal { floor })?;
        (*diagonal, *means) = (both.split_off(means.len()), both);
        diagonal.iter_mut().zip(&self.ridge).for_each(|(entry, ridge)| *entry = (*entry + ridge).max(LEAST_CURVATURE));
        Ok(())
    }

    fn hessian(&mut self, _: &Cpu, at: &FullPass<Vec<f64>>, part: &HessianPart, sample: usize) -> Result<Moments> {
        let (rows, blocks) = (self.workers.rows.cluster.census.rows as f64, &part.blocks);
        let means = self.operate(&at.point, Operation::Hessian { part: part.clone(), share: sample as f64 / rows })?;
        let Some((mut products, [first @ .., epsilon, total, entries_read])) =
            means.split_at_checked(blocks.products())
        else {
            return Err(garbled("it has no Hessian"));
        };
        let mut second = vec![0.0; blocks.lines.len() * blocks.size];
        for (slot, line) in blocks.lines.clone().zip(second.chunks_mut(blocks.size)) {
            let own;
            (own, products) = products.split_at(blocks.line_length(slot));
            line[..own.len()].copy_from_slice(own);
        }
        let entries_read = (entries_read * rows).round() as usize;
        Ok(Moments { second, epsilon: *epsilon, first: first.into(), total: *total, entries_read })
    }
}
