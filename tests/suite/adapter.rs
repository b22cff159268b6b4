//! Whether the GPU tests can run. The unit tests use this file too.

use std::io::Write;

/// Without an adapter this says loudly which test is skipped, or fails it under `PROXQN_REQUIRE_GPU`.
pub fn gpu_or_skip(found: bool) -> bool {
    if !found {
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        assert!(std::env::var_os("PROXQN_REQUIRE_GPU").is_none(), "{test} needs a GPU adapter, and none was found");
        // The test harness would swallow `eprintln!`.
        let _ = writeln!(
            std::io::stderr(),
            "\nSKIPPED, NO GPU ADAPTER: the GPU part of {test}. ./test.sh installs a driver."
        );
    }
    found
}
