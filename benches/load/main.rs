//! What the bot adds to a source's own time, and what it costs to run. `docs/performance.md` has the method.
//!
//! The real binary runs against the stand-ins, and is measured through `/proc`, so this needs Linux.
//! `cargo bench -- NAME` runs only the parts whose name holds NAME.

#[path = "../../tests/support/bot.rs"]
#[expect(dead_code, reason = "shared with the tests, which use more of it")]
mod bot;
mod disk;
mod export;
mod process;
mod questions;
mod reports;
mod scale;
mod talk;

use anyhow::Result;
use bot::{Database, Setup};
use genie_slack::sandbox::Sandbox;

#[tokio::main]
async fn main() -> Result<()> {
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    if !has_postgres() {
        println!("PostgreSQL is left out: set GENIE_SLACK_TEST_DATABASE_URL to include it.");
    }
    if "questions".contains(&filter) {
        questions::report().await?;
    }
    if "reports".contains(&filter) {
        reports::report().await?;
    }
    if "export".contains(&filter) {
        export::report().await?;
    }
    if "threads".contains(&filter) {
        scale::threads().await?;
    }
    if "talk".contains(&filter) {
        talk::report().await?;
    }
    if "watches".contains(&filter) {
        scale::watches().await?;
    }
    if "disk".contains(&filter) {
        disk::report().await?;
    }
    Ok(())
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Store {
    Sled,
    PostgreSql,
}

impl Store {
    fn available() -> impl Iterator<Item = Self> {
        [Self::Sled].into_iter().chain(has_postgres().then_some(Self::PostgreSql))
    }

    fn name(self) -> &'static str {
        if self == Self::Sled { "sled" } else { "PostgreSQL" }
    }
}

fn has_postgres() -> bool {
    std::env::var_os("GENIE_SLACK_TEST_DATABASE_URL").is_some()
}

/// Fresh stand-ins and an empty store, with Genie's quotas out of the way.
struct Rig {
    sandbox: Sandbox,
    setup: Setup,
    _database: Option<Database>,
}

impl Rig {
    async fn new(store: Store) -> Result<Self> {
        let sandbox = Sandbox::start()?;
        let mut setup = Setup::new(sandbox.variables())?;
        setup.set("RUST_LOG", "info");
        setup.set("GENIE_QUESTIONS_PER_MINUTE", "100000").set("GENIE_REQUESTS_PER_SECOND", "100000");
        let database = if store == Store::PostgreSql { Some(Database::create().await?) } else { None };
        if let Some(database) = &database {
            setup.set("GENIE_SLACK_DATABASE_URL", database.url.as_str());
        }
        Ok(Self { sandbox, setup, _database: database })
    }
}

/// Starts a Markdown table.
fn heading(title: &str, columns: &[&str]) {
    println!("\n{title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn percentile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() as f64 * share) as usize).min(sorted.len() - 1)]
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
