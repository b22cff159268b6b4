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
    ProductSparse = "product_sparse",
    ProductDense = "product_dense",
    AddSlabs = "add_slabs",
    Scatter = "scatter",
    PrefixSums = "prefix_sums",
    CompactSparse = "compact_sparse",
    CompactDense = "compact_dense",
    Screen = "screen",
    Transpose = "transpose",
    Derivatives = "derivatives",
    Softmax = "softmax",
    Thin = "thin",
    HessianSparse = "hessian_sparse",
    Gradient = "gradient",
    Diagonal = "diagonal",
    Optimality = "optimality",
    AddPair = "add_pair",
    Gram = "gram",
    Prox = "prox",
    GroupProx = "group_prox",
    GroupPairs = "group_pairs",
    DualDirection = "dual_direction",
    DualDerivatives = "dual_derivatives",
}

macro_rules! pieces {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../shaders/lib/", $name, ".wgsl")))),*] };
}

/// The files of `shaders/lib/`.
const PIECES: &[(&str, &str)] =
    pieces!("grid", "reduce", "elementary", "rows", "penalty", "totals", "lists", "pairs", "groups");

/// Invocations in a workgroup, and workgroups in a grid's first dimension, as in `grid.wgsl`.
pub const GROUP: usize = 64;
pub const FOLD: usize = 32_768;

/// A kernel as it is compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variant {
    pub kernel: Kernel,
    /// The correction pairs that it has room for. Registers limit how many workgroups a GPU runs at once.
    pairs: usize,
    /// A file of `shaders/families/`.
    loss: &'static str,
    /// The shader's `MODE`. The branches of its other modes then take no registers and no time.
    mode: usize,
}

impl From<Kernel> for Variant {
    fn from(kernel: Kernel) -> Self {
        Self { kernel, pairs: 0, loss: "", mode: 0 }
    }
}

impl Kernel {
    /// With room for at least this many correction pairs. Similar numbers share a variant.
    pub fn for_pairs(self, memory: usize) -> Variant {
        Variant { pairs: memory.next_multiple_of(5), ..self.into() }
    }

    /// In the mode whose bits are these switches, from the lowest up.
    pub fn switched(self, switches: &[bool]) -> Variant {
        Variant::from(self).in_mode(switches.iter().rev().fold(0, |mode, &is_on| 2 * mode + usize::from(is_on)))
    }

    pub fn for_loss(self, loss: &'static str) -> Variant {
        Variant { loss, ..self.into() }
    }
}

impl Variant {
    pub fn in_mode(self, mode: usize) -> Self {
        Self { mode, ..self }
    }

    /// The whole WGSL module.
    pub fn source(self) -> String {
        let loss = [self.loss, include_str!("../../../shaders/lib/scalar.wgsl")].concat();
        let mut source = format!("const MOST_PAIRS = {}u;\nconst MODE = {}u;\n", self.pairs, self.mode);
        for line in self.kernel.text().lines() {
            let mut pieces = PIECES.iter().copied().chain([("loss", &*loss)]);
            let piece = pieces.find(|(name, _)| line.strip_prefix("#import ") == Some(name));
            source.extend([piece.map_or(line, |(_, text)| text), "\n"]);
        }
        unroll(&source, self.pairs)
    }

    /// Every kernel, with the most pairs and under each loss. One mode will do, as the others' branches are checked too.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        let losses = crate::problem::family::tests::LOSSES.map(|(loss, ..)| loss.properties().shader.0);
        let of_losses =
            losses.into_iter().filter(|loss| !loss.is_empty()).map(|loss| Kernel::Derivatives.for_loss(loss));
        let others = Kernel::ALL.iter().filter(|&&kernel| kernel != Kernel::Derivatives);
        others.map(|kernel| kernel.for_pairs(crate::backend::MAX_MEMORY)).chain(of_losses).collect()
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

    #[test]
    fn every_shader_is_core_webgpu_and_translates_for_every_vendor() {
        for kernel in Variant::all() {
            let source = kernel.source();
            let module = naga::front::wgsl::parse_str(&source)
                .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(&source)));
            let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();

            let limits = wgpu::Limits::default();
            let shared =
                module.global_variables.iter().filter(|(_, global)| global.space == naga::AddressSpace::WorkGroup);
            let bytes: u32 = shared.map(|(_, global)| module.types[global.ty].inner.size(module.to_ctx())).sum();
            // With 2 KiB for 64 invocations, workgroup memory leaves room for all of a compute unit's waves.
            assert!(bytes <= 2048, "{kernel:?} has {bytes} bytes in a workgroup");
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

    #[test]
    #[ignore = "needs chromium"]
    fn a_browser_shows_no_fault_in_any_shader() {
        let sources = serde_json::to_string(&Vec::from_iter(Variant::all().into_iter().map(Variant::source))).unwrap();
        let page = format!(
            "<script type=module>
            const found = [];
            try {{
                const device = await (await navigator.gpu.requestAdapter()).requestDevice();
                for (const code of [...{sources}, 'fn broken( {{']) {{
                    const {{ messages }} = await device.createShaderModule({{ code }}).getCompilationInfo();
                    found.push(messages.map(each => `${{each.type}}: ${{each.message}} in ${{code.split('\\n')[each.lineNum - 1]}}`));
                }}
            }} catch (error) {{ found.push([String(error)]) }}
            fetch('/found', {{ method: 'POST', body: JSON.stringify(found) + '\\n' }});
            </script>"
        );
        let mut found: Vec<Vec<String>> = serde_json::from_str(&super::super::browser::reply_of(&page)).unwrap();
        assert!(found.pop().unwrap()[0].starts_with("error"), "the broken shader must be refused");
        assert_eq!(found, vec![Vec::<String>::new(); Variant::all().len()]);
    }
}
