//! A block's share of a working set, on its worker's CPU or GPU.

use std::sync::{Arc, Mutex, Weak};

use super::message::{AnchorSpec, Cached, Location, Operation, Reply, WorkerGpu, WorkingSet};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Gpu, GpuRequest, GpuRows, best_class};
use crate::backend::{Anchor, Extent, FullPass, Moments, RestrictedRows, Restriction, Rows, Vectors};
use crate::parallel::lock;
use crate::problem::{Columns, LocalRows, Point};
use crate::{Error, Result};

type Shared = Arc<Mutex<Gpu>>;

/// A block's hold on the GPU that it shares with the fit's other blocks in this process.
#[derive(Default)]
pub struct Gpus(Option<Shared>);

impl Gpus {
    fn open(&mut self, device: &WorkerGpu) -> Result<Shared> {
        static OPEN: Mutex<Vec<(u64, Weak<Mutex<Gpu>>)>> = Mutex::new(Vec::new());
        let mut open = lock(&OPEN);
        open.retain(|(_, gpu)| gpu.strong_count() > 0);
        if let Some(gpu) = open.iter().find_map(|(fit, gpu)| gpu.upgrade().filter(|_| *fit == device.fit)) {
            return Ok(Arc::clone(self.0.insert(gpu)));
        }
        let WorkerGpu { fit, ref adapter, needs_hardware, budget, longest_vector } = *device;
        if needs_hardware && best_class().is_none() {
            return Err(Error::Device("a worker has no GPU.".into()));
        }
        let request =
            GpuRequest { adapter: adapter.as_deref(), memory: Some(1), budget, longest_vector, profile: false };
        let gpu = self.0.insert(Arc::new(Mutex::new(Gpu::open(request)?)));
        open.push((fit, Arc::downgrade(gpu)));
        Ok(Arc::clone(gpu))
    }

    pub fn describe(&mut self, device: &WorkerGpu) -> Result<Reply> {
        let adapter = lock(&*self.open(device)?).device.adapter.clone();
        Ok(Reply::Opened(adapter.to_string(), adapter.software))
    }
}

/// The working set that a block holds, under the client's number for it.
pub struct Loaded<'a> {
    number: u64,
    extent: Extent,
    place: Processor<'a>,
}

enum Processor<'a> {
    Cpu(OnDevice<'a, Cpu>),
    Gpu(Box<OnDevice<'a, Gpu>>, Shared),
}

struct OnDevice<'a, V: Vectors> {
    rows: Box<dyn RestrictedRows<V> + 'a>,
    /// The number of the anchor that is set, and how many coordinates a move from it has.
    anchor: Option<(u64, usize)>,
    /// The last move that an operation was asked at, with its margins.
    last: Option<(Vec<f64>, FullPass<V::Vector>)>,
}

impl<'a> Loaded<'a> {
    /// Makes `loaded` this working set, unless only its number is known.
    pub fn keep<'s>(
        loaded: &'s mut Option<Self>,
        rows: LocalRows<'a>,
        has_intercept: bool,
        Cached { number, content }: Cached<WorkingSet>,
        gpus: &mut Gpus,
    ) -> Result<Option<&'s mut Self>> {
        // The old copy goes before the new one is made.
        loaded.take_if(|loaded| loaded.number != number);
        if let (None, Some(WorkingSet { selection, is_precise, device })) = (&loaded, content) {
            let (columns, restriction) =
                (Columns::of(&rows), Restriction { selection: &selection, has_intercept, is_precise });
            let (extent, place) = if let Some(device) = device {
                let gpu = gpus.open(&device)?;
                let rows = GpuRows::new(rows, None).restrict(&lock(&gpu), &columns, restriction)?;
                (rows.extent(), Processor::Gpu(Box::new(OnDevice { rows, anchor: None, last: None }), gpu))
            } else {
                let rows = rows.restrict(&Cpu, &columns, restriction)?;
                (rows.extent(), Processor::Cpu(OnDevice { rows, anchor: None, last: None }))
            };
            *loaded = Some(Self { number, extent, place });
        }
        Ok(loaded.as_mut())
    }

    /// The entries, their pairs, and whether the copy and its arithmetic are rounded.
    pub fn extent(&self) -> Reply {
        let Extent { entries, entry_pairs, exact, is_in_f32 } = self.extent;
        Reply::Sums(vec![entries as f64, entry_pairs as f64, f64::from(!exact), f64::from(is_in_f32)])
    }

    /// The operation's sums over these rows. `locate` computes their margins at an anchor that is new to them.
    pub fn operate(
        &mut self,
        rows: LocalRows,
        Cached { number, content }: Cached<AnchorSpec>,
        locate: impl FnOnce(Location) -> Point,
        moves: Vec<f64>,
        operation: Operation,
    ) -> Result<Reply> {
        let content = content.map(|AnchorSpec { point, shift }| (move || locate(point), shift));
        match &mut self.place {
            Processor::Cpu(own) => own.operate(&Cpu, rows, Cached { number, content }, moves, operation),
            Processor::Gpu(own, gpu) => own.operate(&lock(gpu), rows, Cached { number, content }, moves, operation),
        }
    }
}

impl<V: Vectors> OnDevice<'_, V> {
    fn operate(
        &mut self,
        device: &V,
        source: LocalRows,
        anchor: Cached<(impl FnOnce() -> Point, Vec<f64>)>,
        moves: Vec<f64>,
        operation: Operation,
    ) -> Result<Reply> {
        let length = match (self.anchor, anchor.content) {
            (Some((set, length)), _) if set == anchor.number => length,
            (_, None) => return Ok(Reply::Forgotten),
            (_, Some((point, shift))) => {
                self.rows
                    .set_anchor(device, &Anchor { point: &point(), shift: &shift, ridge: &vec![0.0; shift.len()] });
                (self.anchor, self.last) = (Some((anchor.number, shift.len())), None);
                shift.len()
            }
        };
        let rows = source.matrix.rows() as f64;
        let blank = || FullPass::new(device, length, source.matrix.rows() * source.family.outputs());
        // Curvatures are measured where a gradient was, and seldom need a pass of their own for the margins.
        let at = match self.last.take() {
            Some((last, at)) if last == moves => at,
            _ if moves.is_empty() => blank(),
            last => {
                let mut at = last.map_or_else(blank, |(_, at)| at);
                device.write(&mut at.point, &moves);
                self.rows.full_pass(device, &mut at)?;
                at
            }
        };
        let (_, at) = self.last.insert((moves, at));
        let means = match operation {
            Operation::FullPass => device.read([&at.gradient, &at.loss])?.concat(),
            Operation::Diagonal { floor } => {
                let [mut first, mut second] = [length; 2].map(|length| device.zeros(length));
                self.rows.hessian_diagonal(device, at, floor, &mut first, &mut second)?;
                device.read([&first, &second])?.concat()
            }
            Operation::Hessian { part, share } => {
                let Moments { second, epsilon, first, total, entries_read } =
                    self.rows.hessian(device, at, &part, (share * rows).ceil() as usize)?;
                let lines = part.blocks.lines.clone().zip(second.chunks(part.blocks.size));
                let products = lines.flat_map(|(slot, line)| &line[..part.blocks.line_length(slot)]);
                products.chain(&first).copied().chain([epsilon, total, entries_read as f64 / rows]).collect()
            }
        };
        Ok(Reply::Sums(means.into_iter().map(|mean| mean * rows).collect()))
    }
}
