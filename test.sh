#!/usr/bin/env bash
# Runs every test of the crate and of the Python package that has its data and tools, the GPU's among them. With no
# adapter, it first installs Mesa's software Vulkan driver on Debian or Ubuntu.
set -euo pipefail
cd "$(dirname "$0")"
export PROXQN_REQUIRE_GPU=1
# Without this, Mesa complains on every start.
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}"
target="${CARGO_TARGET_DIR:-target}"
# With the whole workspace, the dependencies get the features that the wheel needs too.
tests=(cargo test --locked --workspace)

# A test with a need is marked as ignored. These are the filters for those whose need is not met here.
unmet=()
[ -n "${PROXQN_DATA:-}" ] || unmet+=(--skip real_data:: --skip other_solvers_optima --skip files_of_other_projects)
if [ -z "${PROXQN_REQUIRE_TOOLS:-}" ]; then
  command -v chromium >/dev/null || unmet+=(--skip a_browser_shows)
  command -v liblinear-predict >/dev/null || unmet+=(--skip liblinear_predicts)
  [ -f /usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json ] || unmet+=(--skip the_validation_layers)
fi

"${tests[@]}" --no-run
if ! WGPU_BACKEND=vulkan,metal,dx12 "${tests[@]}" --quiet --test suite -- --ignored an_adapter_is_listed >/dev/null 2>&1; then
  if ! command -v apt-get >/dev/null; then
    echo "No GPU adapter was found. Install your card's driver, or Mesa's software Vulkan driver (lavapipe)." >&2
    exit 1
  fi
  echo "No GPU adapter was found, so Mesa's software Vulkan driver is being installed." >&2
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  [ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends mesa-vulkan-drivers libvulkan1
fi
if [ ${#unmet[@]} = 0 ]; then
  "${tests[@]}" -- --include-ignored
else
  # The first run lists each test with a need as ignored, and the second runs those that can.
  "${tests[@]}"
  "${tests[@]}" --tests -- --ignored "${unmet[@]}"
fi
# Once more, with every matrix and all correction pairs cut into many shards. Each GPU test is among the ignored, and
# those left out use no GPU, or only a few rows, or would take minutes.
PROXQN_SHARD_BYTES=65536 "${tests[@]}" --tests -- --ignored --skip ::cpu --skip adult_incomes --skip proof:: --skip large:: \
  --skip a_browser_shows --skip bench_compares ${unmet[@]+"${unmet[@]}"}
# The kernels on a second Vulkan driver, which Debian's Chromium brings along.
swiftshader=/usr/lib/chromium/vk_swiftshader_icd.json
if [ -f "$swiftshader" ] || [ -n "${PROXQN_REQUIRE_TOOLS:-}" ]; then
  WGPU_BACKEND=vulkan VK_ICD_FILENAMES="$swiftshader" "${tests[@]}" --tests -- --ignored conformance::
fi

[ -x "$target/venv/bin/python" ] || python3 -m venv "$target/venv"
python="$target/venv/bin/python"
"$python" -m pip install --quiet --disable-pip-version-check --no-compile --requirement python/requirements.txt
rm -rf "$target/test-wheel"
"$python" -m maturin build --profile dev --features like-tests --auditwheel skip --compression-method stored --out "$target/test-wheel"
"$python" -m pip install --quiet --disable-pip-version-check --no-deps --force-reinstall "$target"/test-wheel/*.whl
"$target/venv/bin/pytest"
[ ${#unmet[@]} = 0 ] || echo "For lack of data or a tool, some Rust tests stayed ignored: ${unmet[*]}" >&2
