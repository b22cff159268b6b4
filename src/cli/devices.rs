//! `proxqn devices`.

use super::console::{Status, print, print_json};
use crate::Result;
use crate::backend::gpu::HOW_TO_GET_ONE;

#[derive(clap::Args)]
pub struct Arguments {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Status> {
    let (threads, simd, adapters) = (rayon::current_num_threads(), crate::simd::instruction_set(), crate::adapters());
    if arguments.json {
        print_json(&serde_json::json!({ "cpu": { "threads": threads, "simd": simd }, "adapters": adapters }))?;
        return Ok(Status::Done);
    }
    print(|out| {
        writeln!(out, "cpu  {threads} threads, {simd}")?;
        adapters.iter().try_for_each(|adapter| writeln!(out, "gpu  {adapter}"))?;
        if adapters.is_empty() {
            writeln!(out, "gpu  none. {HOW_TO_GET_ONE}")?;
        } else if adapters.iter().all(|adapter| adapter.software) {
            writeln!(out, "A software driver runs the shaders on the CPU. Only --backend gpu or --adapter uses it.")?;
        }
        Ok(())
    })?;
    Ok(Status::Done)
}
