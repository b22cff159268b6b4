//! Finding the GPUs of this machine, and choosing one.

use std::fmt;

use serde::Serialize;
use wgpu::DeviceType;

use crate::{Error, Remedy, Result};

/// What to do when there is no adapter.
pub const HOW_TO_GET_ONE: &str = "Install your graphics card's driver (Vulkan on Linux, DirectX 12 or Vulkan on \
    Windows; macOS needs none). Without a card, Mesa's software driver runs the same shaders slowly: on Debian or \
    Ubuntu, `apt-get install mesa-vulkan-drivers`.";

/// A GPU, or a software driver that acts as one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// The driver's name for it.
    pub name: String,
    /// The graphics interface that reaches it: `vulkan`, `metal`, `dx12` or `gl`.
    pub api: String,
    /// Whether it runs on the CPU. Its times then say nothing about a GPU's.
    pub software: bool,
}

impl fmt::Display for Adapter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} [{}{}]", self.name, self.api, if self.software { ", software" } else { "" })
    }
}

/// The adapters that can run compute shaders, the most capable first.
pub fn adapters() -> Vec<Adapter> {
    enumerate().into_iter().map(|(adapter, _)| adapter).collect()
}

pub fn has_hardware() -> bool {
    adapters().iter().any(|adapter| !adapter.software)
}

fn enumerate() -> Vec<(Adapter, wgpu::Adapter)> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    // Without this a driver may grant more than the card holds, and page it to the host.
    descriptor.memory_budget_thresholds.for_resource_creation = Some(95);
    let instance = wgpu::Instance::new(descriptor.with_env());
    let mut found = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    found.retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    found.sort_by_key(|adapter| {
        let info = adapter.get_info();
        let rank = match info.device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu | DeviceType::Other => 2,
            DeviceType::Cpu => 3,
        };
        (rank, info.backend == wgpu::Backend::Gl)
    });
    let describe = |adapter: wgpu::Adapter| {
        let info = adapter.get_info();
        let software = info.device_type == DeviceType::Cpu;
        (Adapter { name: info.name, api: info.backend.to_string(), software }, adapter)
    };
    found.into_iter().map(describe).collect()
}

/// The most capable adapter whose description holds `name`, in any letter case.
pub fn choose(name: Option<&str>) -> Result<(Adapter, wgpu::Adapter)> {
    let mut found = enumerate();
    let wanted = name.unwrap_or_default().to_lowercase();
    match found.iter().position(|(adapter, _)| adapter.to_string().to_lowercase().contains(&wanted)) {
        Some(place) => Ok(found.swap_remove(place)),
        None if found.is_empty() => {
            Err(Error::Device(format!("no GPU adapter was found. {HOW_TO_GET_ONE} Or {}.", Remedy::UseCpu)))
        }
        None => {
            let names: Vec<String> = found.iter().map(|(adapter, _)| adapter.to_string()).collect();
            Err(Error::Setting(format!("no adapter's name holds \"{wanted}\"; there are: {}", names.join("; "))))
        }
    }
}
