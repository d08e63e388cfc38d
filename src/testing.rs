//! What the unit tests share.

use proptest::{
    strategy::Strategy,
    test_runner::{Config, RngSeed, TestCaseResult, TestRunner},
};

/// Checks a property on the same few hundred cases every time.
pub fn seeded<S: Strategy>(cases: S, property: impl Fn(S::Value) -> TestCaseResult) {
    let config = Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    TestRunner::new(config).run(&cases, property).unwrap_or_else(|failure| panic!("{failure}"));
}
