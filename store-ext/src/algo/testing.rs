//! What the unit tests of the algorithms share.

use proptest::test_runner::{Config, RngSeed};

/// Runs so many cases, and the same ones each time.
pub(crate) fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
