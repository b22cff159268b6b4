//! The cluster as a back end. Its vectors are the client's, and only sums over rows are asked of the blocks.
//!
//! The client has no margins. Where the loop keeps a move's margins, it gets the move itself.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use faer::Mat;

use super::message::{Device, Frame, Kept, Location, Operation, Reply, Request, Working};
use super::{Posed, ask};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Gpu;
use crate::backend::{Backend, Extent, FullPass, Local, Moments, Optimality, ProxSums, Psi, Split, Subproblem, Table};
use crate::data::Selection;
use crate::problem::{Problem, ShiftedPenalty};
use crate::{Error, Result, simd};

/// The blocks' CPUs, or their GPUs.
pub struct Workers<'a, const ON_GPUS: bool> {
    posed: &'a Posed<'a>,
    device: Option<&'a Device>,
    /// Blocks have forgotten twice, so they are probably being written to disk, and will again.
    lapses: Cell<u8>,
    /// What went wrong in an operation that cannot say so.
    fault: RefCell<Option<Error>>,
}

pub struct Data {
    working: Kept<Working>,
    frame: Kept<Frame>,
    is_frame_sent: bool,
    ridge: Vec<f64>,
}

impl<'a> Workers<'a, false> {
    pub fn cpus(posed: &'a Posed<'a>) -> Self {
        Self { posed, device: None, lapses: Cell::new(0), fault: RefCell::new(None) }
    }
}

impl<'a> Workers<'a, true> {
    pub fn gpus(posed: &'a Posed<'a>, device: &'a Device) -> Self {
        Self { posed, device: Some(device), lapses: Cell::new(0), fault: RefCell::new(None) }
    }
}

impl<T: Clone> Kept<T> {
    fn sent(&self, in_full: bool) -> Self {
        Self { number: self.number, content: self.content.as_ref().filter(|_| in_full).cloned() }
    }
}

impl<const ON_GPUS: bool> Workers<'_, ON_GPUS> {
    /// The operation's means over all rows.
    fn operate(&self, data: &mut Data, moves: &[f64], operation: Operation) -> Result<Vec<f64>> {
        self.check()?;
        let is_zero = !matches!(operation, Operation::Evaluate) && moves.iter().all(|&entry| entry == 0.0);
        let (is_new, moves) = (!std::mem::replace(&mut data.is_frame_sent, true), if is_zero { &[] } else { moves });
        let send = |in_full: bool| {
            let (working, frame) = (data.working.sent(in_full), data.frame.sent(in_full || is_new));
            ask(
                self.posed.cluster.exchange,
                &Request::Operate(self.posed.pose.clone(), working, frame, moves.into(), operation),
            )
        };
        let mut reply = send(self.lapses.get() >= 2)?;
        if matches!(reply, Reply::Forgotten) {
            self.lapses.update(|lapses| lapses + 1);
            reply = send(true)?;
        }
        Ok(reply.sums()?.into_iter().map(|sum| sum / self.posed.cluster.census.rows as f64).collect())
    }

    fn check(&self) -> Result<()> {
        self.fault.take().map_or(Ok(()), Err)
    }

    fn refuse_batches(&self) {
        let reason = "a minibatch would cost a cluster as much as a whole pass; use --method auto";
        self.fault.replace(Some(Error::Setting(reason.into())));
    }

    fn on_client<'s>(subproblem: &Subproblem<'s, Self>) -> Subproblem<'s, Cpu> {
        let same = |psi: Psi<'s, Self>| match psi {
            Psi::Hinges(hinges) => Psi::Hinges(hinges),
            Psi::Custom(penalty) => Psi::Custom(penalty),
        };
        let Subproblem { psi, start, diagonal, point, gradient } = *subproblem;
        Subproblem { psi: same(psi), start: start.map(same), diagonal, point, gradient }
    }
}

type Vector = Vec<f64>;
type Pairs = <Cpu as Backend>::Pairs;

impl<const ON_GPUS: bool> Backend for Workers<'_, ON_GPUS> {
    type Vector = Vector;
    type Data<'a> = Data;
    type Hinges = Vec<ShiftedPenalty>;
    type Pairs = Pairs;

    const EPSILON: f64 = if ON_GPUS { Gpu::EPSILON } else { Cpu::EPSILON };
    const IS_HOST: bool = !ON_GPUS;

    fn load<'a>(&self, _: &Problem<'a>, selection: &Selection, precise: bool) -> Result<(Self::Data<'a>, Extent)> {
        let (Posed { cluster, pose }, device) = (self.posed, self.device.cloned());
        let content = Some(Working { selection: selection.clone(), precise, device });
        let working = Kept { number: cluster.next_number(), content };
        let sums = ask(cluster.exchange, &Request::Load(pose.clone(), working.clone()))?.sums()?;
        let extent = Extent { entries: sums[0] as usize, entry_pairs: sums[1] as usize, exact: sums[2] == 0.0 };
        Ok((
            Data { working, frame: Kept { number: 0, content: None }, is_frame_sent: false, ridge: Vec::new() },
            extent,
        ))
    }

    fn set_local(&self, data: &mut Data, local: &Local) {
        let frame = Frame { anchor: Location::new(local.anchor), shift: local.shift.into() };
        data.frame = Kept { number: self.posed.cluster.next_number(), content: Some(frame) };
        (data.is_frame_sent, data.ridge) = (false, local.ridge.into());
    }

    fn evaluate(
        &self,
        data: Option<&mut Data>,
        at: &mut FullPass<Vector>,
        hinges: &Vec<ShiftedPenalty>,
        diagonal: &Vector,
    ) -> Result<Optimality> {
        self.check()?;
        let mut loss = 0.0;
        if let Some(data) = data {
            at.gradient = self.operate(data, &at.point, Operation::Evaluate)?;
            loss = at.gradient.pop().unwrap_or(f64::NAN);
            at.gradient.iter_mut().zip(&data.ridge).zip(&at.point).for_each(|((slope, ridge), x)| *slope += ridge * x);
            at.margins.clone_from(&at.point);
        }
        let optimality = Cpu.evaluate(None, at, hinges, diagonal)?;
        Ok(Optimality { value: optimality.value + loss, ..optimality })
    }

    fn hessian_diagonal(&self, data: &mut Data, moves: &Vector, floor: f64, means: &mut Vector, diagonal: &mut Vector) {
        match self.operate(data, moves, Operation::Diagonal { floor }) {
            Ok(mut both) => {
                (*diagonal, *means) = (both.split_off(means.len()), both);
                simd::add_scaled(diagonal, 1.0, &data.ridge);
                diagonal.iter_mut().for_each(|entry| *entry = entry.max(crate::backend::LEAST_CURVATURE));
            }
            Err(error) => drop(self.fault.replace(Some(error))),
        }
    }

    fn hessian(
        &self,
        data: &mut Data,
        moves: &Vector,
        outputs: (usize, usize),
        barrier: f64,
        sample: usize,
    ) -> Result<Moments> {
        let rows = self.posed.cluster.census.rows as f64;
        let means = self.operate(data, moves, Operation::Hessian { outputs, barrier, share: sample as f64 / rows })?;
        let width = data.working.content.as_ref().map_or(0, |working| working.selection.columns.len());
        let (triangle, rest) = means.split_at(width * (width + 1) / 2);
        let mut second = vec![0.0; width * width];
        (0..width)
            .for_each(|row| second[row * width..][..=row].copy_from_slice(&triangle[row * (row + 1) / 2..][..=row]));
        Ok(Moments {
            second,
            first: rest[..width].into(),
            total: rest[width],
            entries_read: (rest[width + 1] * rows).round() as usize,
        })
    }

    /// The client has no rows to scan. Its surveys go through [`Elsewhere`](crate::problem::Elsewhere).
    fn scan(&self, problem: &Problem, r: &[f64]) -> Result<Vec<f64>> {
        Cpu.scan(problem, r)
    }

    fn gradient_change(&self, _: &mut Data, _: &[u32], _: &Vector, _: &Vector, _: &mut Vector) {
        self.refuse_batches();
    }

    fn tabled_gradient(&self, _: &mut Data, _: &[u32], _: &Vector, _: &mut Table<Vector>, _: &mut Vector) {
        self.refuse_batches();
    }

    fn hessian_product(&self, _: &mut Data, _: &[u32], _: &Vector, _: &Vector, _: &mut Vector) {
        self.refuse_batches();
    }

    // The rest is the client's own arithmetic.

    fn zeros(&self, length: usize) -> Vector {
        Cpu.zeros(length)
    }

    fn write(&self, out: &mut Vector, values: &[f64]) {
        Cpu.write(out, values);
    }

    fn read<const N: usize>(&self, vectors: [&Vector; N]) -> Result<[Vector; N]> {
        self.check().and_then(|()| Cpu.read(vectors))
    }

    fn combine_within(&self, places: Range<usize>, out: &mut Vector, keep: f64, terms: &[(f64, &Vector)]) {
        Cpu.combine_within(places, out, keep, terms);
    }

    fn hinges(&self, hinges: Vec<ShiftedPenalty>) -> Vec<ShiftedPenalty> {
        hinges
    }

    fn pairs(&self, length: usize, memory: usize) -> Pairs {
        Cpu.pairs(length, memory)
    }

    fn store_pair(&self, pairs: &mut Pairs, slot: usize, s: &Vector, y: &Vector) {
        Cpu.store_pair(pairs, slot, s, y);
    }

    fn gram(&self, pairs: &mut Pairs, count: usize, diagonal: &Vector) -> Result<Mat<f64>> {
        Cpu.gram(pairs, count, diagonal)
    }

    fn prox(
        &self,
        pairs: &mut Pairs,
        subproblem: &Subproblem<Self>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut Vector,
    ) -> Result<ProxSums> {
        Cpu.prox(pairs, &Self::on_client(subproblem), sigma, split, coefficients, out)
    }

    fn dual_direction(&self, pairs: &mut Pairs, diagonal: &Vector, sigma: f64, alpha: f64, change: &[f64]) {
        Cpu.dual_direction(pairs, diagonal, sigma, alpha, change);
    }

    fn dual_derivatives(
        &self,
        pairs: &Pairs,
        subproblem: &Subproblem<Self>,
        alpha: f64,
        length: f64,
    ) -> Result<[f64; 2]> {
        Cpu.dual_derivatives(pairs, &Self::on_client(subproblem), alpha, length)
    }
}
