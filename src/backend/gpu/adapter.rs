//! Finding the GPUs of this machine, and choosing one.

use std::fmt;
use std::sync::OnceLock;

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
    /// The name and the version of its driver, as far as that tells them.
    pub driver: String,
    #[serde(skip)]
    pub(crate) class: Class,
}

/// What can be known of an adapter's speed without running it, from the most capable down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    /// A card with memory of its own.
    Discrete,
    /// It shares the host's memory, or does not say.
    Integrated,
    Software,
}

impl fmt::Display for Adapter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} [{}{}]", self.name, self.api, if self.software { ", software" } else { "" })
    }
}

/// The adapters that can run compute shaders, the most capable first.
pub fn adapters() -> Vec<Adapter> {
    enumerate(|_| false).into_iter().map(|(adapter, _)| adapter).collect()
}

/// The class of the most capable hardware adapter. Asking the drivers is slow, so a process does it once.
pub fn best_class() -> Option<Class> {
    static BEST: OnceLock<Option<Class>> = OnceLock::new();
    let best =
        || enumerate(|_| true).first().map(|(adapter, _)| adapter.class).filter(|&class| class != Class::Software);
    *BEST.get_or_init(|| may_have_hardware().then(best).flatten())
}

/// On Linux a driver reaches its card through a file in `/dev`. Without one, asking would only load the software drivers,
/// which take tens of megabytes.
fn may_have_hardware() -> bool {
    const NODES: [&str; 6] = ["dri", "nvidiactl", "nvhost-gpu", "dxg", "kgsl-3d0", "mali0"];
    !cfg!(target_os = "linux") || NODES.iter().any(|node| std::path::Path::new("/dev").join(node).exists())
}

fn descriptor() -> wgpu::InstanceDescriptor {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    descriptor = descriptor.with_env();
    // Without this a driver may grant more than the card holds, and page it to the host. `with_env` would reset it.
    descriptor.memory_budget_thresholds.for_resource_creation = Some(95);
    descriptor
}

/// The adapters, the most capable first. OpenGL is slow to load, and is left out if the best other adapter `suffices`.
fn enumerate(suffices: impl Fn(&Adapter) -> bool) -> Vec<(Adapter, wgpu::Adapter)> {
    let mut found = Vec::<(Adapter, wgpu::Adapter)>::new();
    for backends in [wgpu::Backends::PRIMARY, wgpu::Backends::SECONDARY].map(|some| some & descriptor().backends) {
        // OpenGL can do better only if it reaches a card that the others do not.
        let is_best = |adapter: &Adapter| suffices(adapter) && !(adapter.software && may_have_hardware());
        if !backends.is_empty() && !found.first().is_some_and(|(adapter, _)| is_best(adapter)) {
            found.extend(on_backends(backends));
            found.sort_by_key(|(adapter, _)| adapter.class);
        }
    }
    found
}

fn on_backends(backends: wgpu::Backends) -> Vec<(Adapter, wgpu::Adapter)> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor { backends, ..descriptor() });
    let mut found = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    found.retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    let describe = |adapter: wgpu::Adapter| {
        let info = adapter.get_info();
        let class = match info.device_type {
            DeviceType::DiscreteGpu => Class::Discrete,
            DeviceType::IntegratedGpu | DeviceType::VirtualGpu | DeviceType::Other => Class::Integrated,
            DeviceType::Cpu => Class::Software,
        };
        let (api, driver) = (info.backend.to_string(), format!("{} {}", info.driver, info.driver_info).trim().into());
        (Adapter { name: info.name, api, software: class == Class::Software, driver, class }, adapter)
    };
    found.into_iter().map(describe).collect()
}

/// The most capable adapter whose description holds `name`, in any letter case.
pub fn choose(name: Option<&str>) -> Result<(Adapter, wgpu::Adapter)> {
    let wanted = name.unwrap_or_default().to_lowercase();
    let is_wanted = |adapter: &Adapter| adapter.to_string().to_lowercase().contains(&wanted);
    let mut found = enumerate(is_wanted);
    match found.iter().position(|(adapter, _)| is_wanted(adapter)) {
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

#[cfg(test)]
mod tests {
    #[test]
    fn an_instance_keeps_its_threshold_on_memory() {
        assert_eq!(super::descriptor().memory_budget_thresholds.for_resource_creation, Some(95));
    }
}
