//! `genie-slack forget`.

use anyhow::ensure;

use crate::{
    config::{Input, StoreSettings},
    model::UserId,
    store::{self, Erased},
};

pub async fn run(typed: &str) -> anyhow::Result<()> {
    let id = typed.trim().trim_start_matches(['<', '@']).trim_end_matches('>');
    ensure!(
        id.len() > 2
            && id.starts_with(['U', 'W'])
            && id.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit()),
        "{typed:?} is no Slack user id: open the person's profile and choose Copy member ID"
    );
    let Erased { answers, runs, watches, names, sign_ins, jobs } =
        store::forget(&StoreSettings::read(&Input::gather()?)?, &UserId(id.to_owned())).await?;
    println!("Erased from the store, for {id}:");
    let counts = [
        (answers, "answers, with their questions and conversations"),
        (runs, "runs of those, with their rows"),
        (watches.len(), "watches and scheduled questions"),
        (names, "names"),
        (sign_ins, "sign-ins"),
        (jobs, "unfinished requests"),
    ];
    for (count, what) in counts {
        println!("{count:>7}  {what}");
    }
    println!("Slack, the source, the audit log and your backups keep their own copies.");
    Ok(())
}
