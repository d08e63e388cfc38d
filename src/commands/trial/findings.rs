//! What the trial has found: printed as it comes, and kept for the report.

use std::{
    cell::RefCell,
    fmt::Display,
    io::{self, Write},
    time::Instant,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Holds,
    /// The assumption is wrong here, and the bot has another way.
    FallsBack,
    Fails,
    Skipped,
}

#[derive(Default)]
pub struct Findings(RefCell<Vec<(Verdict, String)>>);

/// One assumption, timed from when its trying began.
#[must_use]
pub struct Step<'a> {
    findings: &'a Findings,
    subject: String,
    began: Option<Instant>,
    aside: Option<String>,
}

impl Findings {
    pub fn step(&self, subject: impl Display) -> Step<'_> {
        Step { began: Some(Instant::now()), ..self.untimed(subject) }
    }

    /// For what follows from an earlier step.
    pub fn untimed(&self, subject: impl Display) -> Step<'_> {
        Step { findings: self, subject: subject.to_string(), began: None, aside: None }
    }

    pub fn failures(&self) -> usize {
        self.0.borrow().iter().filter(|(verdict, _)| *verdict == Verdict::Fails).count()
    }

    pub fn report(&self) -> String {
        self.0.borrow().iter().map(|(_, line)| format!("{line}\n")).collect()
    }
}

impl Step<'_> {
    /// Adds what is printed but kept out of the report: a source's own words may quote the question, SQL or a cell.
    pub fn quoting(self, aside: impl Display) -> Self {
        Self { aside: Some(aside.to_string()), ..self }
    }

    pub fn holds(self, detail: impl Display) {
        self.settle(Verdict::Holds, detail);
    }

    pub fn falls_back(self, detail: impl Display) {
        self.settle(Verdict::FallsBack, detail);
    }

    pub fn fails(self, remedy: impl Display) {
        self.settle(Verdict::Fails, remedy);
    }

    pub fn skipped(self, why: impl Display) {
        self.settle(Verdict::Skipped, why);
    }

    pub fn settle(self, verdict: Verdict, detail: impl Display) {
        let word = match verdict {
            Verdict::Holds => "holds",
            Verdict::FallsBack => "falls back",
            Verdict::Fails => "FAILS",
            Verdict::Skipped => "skipped",
        };
        let took = self.began.map_or_else(String::new, |began| format!("{:.1} s", began.elapsed().as_secs_f64()));
        let line = format!("{word:<10} {took:>7}  {}: {detail:#}", self.subject);
        match self.aside {
            Some(aside) => say(&format!("{line}. {}", aside.replace(char::is_control, " "))),
            None => say(&line),
        }
        self.findings.0.borrow_mut().push((verdict, line));
    }
}

/// Unlike `println!` it survives a closed pipe, so that the cleaning up still happens.
pub fn say(line: &str) {
    let _nobody_reads = writeln!(io::stdout(), "{line}");
}

/// What is being waited for. On standard error, to keep the findings apart.
pub fn progress(doing: &str) {
    let _nobody_reads = writeln!(io::stderr(), "{:20}{doing}…", "");
}
