//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run. To fuzz, set `GENIE_SLACK_FUZZ` to a seed: each property then gets many more.
pub fn seeded(cases: u32) -> Config {
    let fuzz = std::env::var("GENIE_SLACK_FUZZ").ok().and_then(|seed| seed.parse().ok());
    let (seed, cases) = fuzz.map_or((1, cases), |seed| (seed, cases * 100));
    Config { cases, rng_seed: RngSeed::Fixed(seed), failure_persistence: None, ..Config::default() }
}
