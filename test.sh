#!/usr/bin/env bash
# Runs every test of the crate and of the Python package, and fails unless the GPU tests ran too. With no
# adapter, it first installs Mesa's software Vulkan driver on Debian or Ubuntu.
set -euo pipefail
cd "$(dirname "$0")"
export PROXQN_REQUIRE_GPU=1
# Without this, Mesa complains on every start.
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}"
target="${CARGO_TARGET_DIR:-target}"
# With the whole workspace, the dependencies get the features that the wheel needs too.
tests=(cargo test --locked --workspace)

"${tests[@]}" --no-run
if ! WGPU_BACKEND=vulkan,metal,dx12 "${tests[@]}" --quiet --test suite an_adapter_is_listed >/dev/null 2>&1; then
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
"${tests[@]}"
# Once more, with every matrix and all correction pairs cut into many shards. The slow tests left out use no GPU.
PROXQN_SHARD_BYTES=65536 "${tests[@]}" --tests -- --skip adult_incomes

[ -x "$target/venv/bin/python" ] || python3 -m venv "$target/venv"
python="$target/venv/bin/python"
"$python" -m pip install --quiet --disable-pip-version-check --no-compile --requirement python/requirements.txt
rm -rf "$target/test-wheel"
"$python" -m maturin build --profile dev --features like-tests --auditwheel skip --compression-method stored --out "$target/test-wheel"
"$python" -m pip install --quiet --disable-pip-version-check --no-deps --force-reinstall "$target"/test-wheel/*.whl
"$target/venv/bin/pytest"
