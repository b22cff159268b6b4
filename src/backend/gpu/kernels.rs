//! The shaders, compiled into the binary, and the `#import` that joins their pieces.

macro_rules! kernels {
    ($($kernel:ident = $file:literal,)*) => {
        /// A compute shader in `shaders/`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Kernel { $($kernel,)* }

        impl Kernel {
            #[cfg(test)]
            pub const ALL: &[Self] = &[$(Self::$kernel,)*];

            /// Its file's name, without the ending.
            pub fn name(self) -> &'static str {
                match self { $(Self::$kernel => $file,)* }
            }

            fn text(self) -> &'static str {
                match self { $(Self::$kernel => include_str!(concat!("../../../shaders/", $file, ".wgsl")),)* }
            }
        }
    };
}

kernels! {
    Combine = "combine",
    Fold = "fold",
    Prepare = "prepare",
    Product = "product",
    Derivatives = "derivatives",
    Softmax = "softmax",
    ScatterSparse = "scatter_sparse",
    ScatterDense = "scatter_dense",
    HessianSparse = "hessian_sparse",
    HessianDense = "hessian_dense",
    Gradient = "gradient",
    Diagonal = "diagonal",
    Optimality = "optimality",
    AddPair = "add_pair",
    Gram = "gram",
    Prox = "prox",
    DualDirection = "dual_direction",
    DualDerivatives = "dual_derivatives",
}

macro_rules! pieces {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../shaders/lib/", $name, ".wgsl")))),*] };
}

/// The files of `shaders/lib/`.
const PIECES: &[(&str, &str)] =
    pieces!("grid", "reduce", "elementary", "rows", "penalty", "totals", "accumulate", "collect", "shard", "pairs");

/// Invocations in a workgroup, and workgroups in a grid's first dimension, as in `grid.wgsl`.
pub const GROUP: usize = 64;
pub const FOLD: usize = 32_768;

impl Kernel {
    /// The whole WGSL module. It has room for `memory` correction pairs, because
    /// registers limit how many workgroups a GPU runs at once. `loss` is a file of `shaders/families/`, or
    /// empty if there are several outputs.
    pub fn source(self, memory: usize, loss: &str) -> String {
        let [scalar, one_output] =
            [include_str!("../../../shaders/lib/scalar.wgsl"), include_str!("../../../shaders/lib/one_output.wgsl")];
        let loss = if loss.is_empty() { one_output.into() } else { [loss, scalar].concat() };
        let mut source = format!("const MOST_PAIRS = {memory}u;\n");
        for line in self.text().lines() {
            let piece = PIECES
                .iter()
                .copied()
                .chain([("loss", &*loss)])
                .find(|(name, _)| line.strip_prefix("#import ") == Some(name));
            source.extend([piece.map_or(line, |(_, text)| text), "\n"]);
        }
        unroll(&source, memory)
    }
}

/// Repeats the lines between `#for_each_pair` and `#end` for each pair, with its number in the place of the word `PAIR`.
/// A shader compiler may put an array in memory, but keeps variables in registers.
fn unroll(source: &str, memory: usize) -> String {
    let mut parts = source.split("#for_each_pair");
    let mut unrolled = String::from_iter(parts.next());
    for (body, rest) in parts.filter_map(|part| part.split_once("#end")) {
        unrolled.extend((0..memory).map(|pair| body.replace("PAIR", &format!("{pair}u"))));
        unrolled.push_str(rest);
    }
    unrolled
}

/// For each storage buffer that a module binds, whether it is read-only. Binding 0 is its uniform,
/// and the rest are declared in order.
pub fn storage_access(source: &str) -> impl Iterator<Item = bool> {
    source.lines().filter(|line| line.contains(" var<storage, ")).map(|line| !line.contains("read_write"))
}

#[cfg(test)]
mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    use super::*;
    use crate::backend::MAX_MEMORY;

    #[test]
    fn every_shader_is_core_webgpu_and_translates_for_every_vendor() {
        let losses =
            crate::problem::family::tests::LOSSES.map(|(loss, ..)| (Kernel::Derivatives, loss.properties().shader.0));
        for (kernel, loss) in Kernel::ALL.iter().map(|&kernel| (kernel, "")).chain(losses) {
            let source = kernel.source(MAX_MEMORY, loss);
            let module = naga::front::wgsl::parse_str(&source)
                .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(&source)));
            let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();

            let limits = wgpu::Limits::default();
            let shared =
                module.global_variables.iter().filter(|(_, global)| global.space == naga::AddressSpace::WorkGroup);
            let bytes: u32 = shared.map(|(_, global)| module.types[global.ty].inner.size(module.to_ctx())).sum();
            assert!(bytes <= limits.max_compute_workgroup_storage_size, "{kernel:?} has {bytes} bytes in a workgroup");
            assert!(storage_access(&source).count() <= limits.max_storage_buffers_per_shader_stage as usize);

            assert!(!spv::write_vec(&module, &info, &spv::Options::default(), None).unwrap().is_empty());
            let options = msl::Options { lang_version: (2, 0), ..Default::default() };
            let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(metal.entry_point_names.iter().all(Result::is_ok), "{kernel:?} in MSL");
            let (options, pipeline, mut text) = (hlsl::Options::default(), Default::default(), String::new());
            let direct = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
            assert!(direct.entry_point_names.iter().all(Result::is_ok), "{kernel:?} in HLSL");
        }
    }
}
