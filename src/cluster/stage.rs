//! A block's share of a working set, on its worker's CPU or GPU.

use std::sync::{Arc, Mutex, Weak};

use super::message::{Device, Frame, Kept, Location, Operation, Reply, Working};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Gpu, Request};
use crate::backend::{Backend, Extent, FullPass, Local, Moments};
use crate::parallel::lock;
use crate::problem::{Point, Problem, ShiftedPenalty, Task};
use crate::{Error, Result};

type Shared = Arc<Mutex<Gpu>>;

/// A block's hold on the GPU that it shares with the fit's other blocks in this process.
#[derive(Default)]
pub struct Gpus(Option<Shared>);

pub struct Stage<'a> {
    number: u64,
    extent: Extent,
    place: Place<'a>,
}

enum Place<'a> {
    Cpu(Loaded<'a, Cpu>),
    Gpu(Box<Loaded<'a, Gpu>>, Shared),
}

struct Loaded<'a, B: Backend> {
    data: B::Data<'a>,
    /// The number of the frame that is set, and its coordinates.
    frame: Option<(u64, usize)>,
    /// The last move that was evaluated, and its margins.
    last: Option<(Vec<f64>, B::Vector)>,
}

impl Gpus {
    fn open(&mut self, device: &Device) -> Result<Shared> {
        static OPEN: Mutex<Vec<(u64, Weak<Mutex<Gpu>>)>> = Mutex::new(Vec::new());
        let mut open = lock(&OPEN);
        open.retain(|(_, gpu)| gpu.strong_count() > 0);
        if let Some(gpu) = open.iter().find_map(|(fit, gpu)| gpu.upgrade().filter(|_| *fit == device.fit)) {
            return Ok(Arc::clone(self.0.insert(gpu)));
        }
        let Device { fit, ref adapter, needs_hardware, budget, longest_vector } = *device;
        if needs_hardware && !crate::backend::gpu::has_hardware() {
            return Err(Error::Device("a worker has no GPU.".into()));
        }
        let request = Request { adapter: adapter.as_deref(), memory: Some(1), budget, longest_vector, profile: false };
        let gpu = self.0.insert(Arc::new(Mutex::new(Gpu::open(request)?)));
        open.push((fit, Arc::downgrade(gpu)));
        Ok(Arc::clone(gpu))
    }

    pub fn describe(&mut self, device: &Device) -> Result<Reply> {
        let adapter = lock(&*self.open(device)?).adapter.clone();
        Ok(Reply::Opened(adapter.to_string(), adapter.software))
    }
}

impl<'a> Stage<'a> {
    /// Makes `stage` this working set, unless only its number is known.
    pub fn keep<'s>(
        stage: &'s mut Option<Self>,
        task: Task<'a>,
        Kept { number, content }: Kept<Working>,
        gpus: &mut Gpus,
    ) -> Result<Option<&'s mut Self>> {
        // The old copy goes before the new one is made.
        stage.take_if(|stage| stage.number != number);
        if let (None, Some(Working { selection, precise, device })) = (&stage, content) {
            let problem = Problem::unsurveyed(task);
            let (place, extent) = if let Some(device) = device {
                let gpu = gpus.open(&device)?;
                let (data, extent) = lock(&gpu).load(&problem, &selection, precise)?;
                (Place::Gpu(Box::new(Loaded { data, frame: None, last: None }), gpu), extent)
            } else {
                let (data, extent) = Cpu.load(&problem, &selection, precise)?;
                (Place::Cpu(Loaded { data, frame: None, last: None }), extent)
            };
            *stage = Some(Self { number, extent, place });
        }
        Ok(stage.as_mut())
    }

    /// The entries, their pairs, and whether the copy is rounded.
    pub fn extent(&self) -> Reply {
        let Extent { entries, entry_pairs, exact } = self.extent;
        Reply::Sums(vec![entries as f64, entry_pairs as f64, f64::from(!exact)])
    }

    pub fn operate(
        &mut self,
        task: Task,
        Kept { number, content }: Kept<Frame>,
        locate: impl FnOnce(Location) -> Point,
        moves: Vec<f64>,
        operation: Operation,
    ) -> Result<Reply> {
        let frame = content.map(|Frame { anchor, shift }| (move || locate(anchor), shift));
        match &mut self.place {
            Place::Cpu(loaded) => loaded.operate(&Cpu, task, (number, frame), moves, operation),
            Place::Gpu(loaded, gpu) => loaded.operate(&lock(gpu), task, (number, frame), moves, operation),
        }
    }
}

impl<B: Backend> Loaded<'_, B> {
    fn operate(
        &mut self,
        backend: &B,
        task: Task,
        (number, frame): (u64, Option<(impl FnOnce() -> Point, Vec<f64>)>),
        moves: Vec<f64>,
        operation: Operation,
    ) -> Result<Reply> {
        let length = match (self.frame, frame) {
            (Some((set, length)), _) if set == number => length,
            (_, None) => return Ok(Reply::Forgotten),
            (_, Some((anchor, shift))) => {
                let local =
                    Local { labels: task.labels, anchor: &anchor(), shift: &shift, ridge: &vec![0.0; shift.len()] };
                backend.set_local(&mut self.data, &local);
                (self.frame, self.last) = (Some((number, shift.len())), None);
                shift.len()
            }
        };
        let (rows, zeros) = (task.rows() as f64, || backend.zeros(task.rows() * task.loss.outputs()));
        // Curvatures are measured where a gradient was, and seldom need a pass of their own for the margins.
        let (margins, mut means) = match (operation, self.last.take()) {
            (Operation::Evaluate, last) => self.evaluate(backend, &moves, last.map_or_else(zeros, |last| last.1))?,
            (_, Some((last, margins))) if last == moves => (margins, Vec::new()),
            _ if moves.is_empty() => (zeros(), Vec::new()),
            _ => self.evaluate(backend, &moves, zeros())?,
        };
        let (_, margins) = self.last.insert((moves, margins));
        match operation {
            Operation::Evaluate => {}
            Operation::Diagonal { floor } => {
                let [mut first, mut second] = [length; 2].map(|length| backend.zeros(length));
                backend.hessian_diagonal(&mut self.data, margins, floor, &mut first, &mut second);
                means = backend.read([&first, &second])?.concat();
            }
            Operation::Hessian { outputs, barrier, share } => {
                let Moments { second, first, total, entries_read } =
                    backend.hessian(&mut self.data, margins, outputs, barrier, (share * rows).ceil() as usize)?;
                let triangle = (0..first.len()).flat_map(|row| &second[row * first.len()..][..=row]);
                means = triangle.chain(&first).copied().chain([total, entries_read as f64 / rows]).collect();
            }
        }
        Ok(Reply::Sums(means.into_iter().map(|mean| mean * rows).collect()))
    }

    /// The margins of a move, and its mean gradient and loss.
    fn evaluate(&mut self, backend: &B, moves: &[f64], margins: B::Vector) -> Result<(B::Vector, Vec<f64>)> {
        let mut at = FullPass { point: backend.vector(moves), margins, gradient: backend.zeros(moves.len()) };
        let (free, ones) =
            (backend.hinges(vec![ShiftedPenalty::FREE; moves.len()]), backend.vector(&vec![1.0; moves.len()]));
        let loss = backend.evaluate(Some(&mut self.data), &mut at, &free, &ones)?.value;
        let [mut means] = backend.read([&at.gradient])?;
        means.push(loss);
        Ok((at.margins, means))
    }
}
