//! What an agent makes of a question, whichever service it is: several queries, and a report on them.
//!
//! A script's prose cites a query by its question in double braces, as in `North leads {{sales by region?}}.` One that
//! is named so in its reasoning only explores. The script's own SQL, if it has any, is run last and tabulated.

use super::brain::{Brain, Work};

/// A stretch of the report, and the question of the query that follows it.
pub struct Passage<'a> {
    pub text: &'a str,
    pub cites: Option<&'a str>,
}

pub fn passages(text: &str) -> impl Iterator<Item = Passage<'_>> {
    text.split_inclusive("}}").map(|stretch| match stretch.strip_suffix("}}").and_then(|rest| rest.rsplit_once("{{")) {
        Some((text, question)) => Passage { text, cites: Some(question) },
        None => Passage { text: stretch, cites: None },
    })
}

/// The work that leads to each query, in the order in which they are run.
pub fn steps(brain: &Brain, thought: &Work) -> Vec<Work> {
    let (script, mut questions) = (&thought.script, Vec::new());
    for question in
        script.reasoning.iter().chain([&script.prose]).flat_map(|text| passages(text)).filter_map(|it| it.cites)
    {
        if !questions.contains(&question) {
            questions.push(question);
        }
    }
    let named = questions.into_iter().map(|question| brain.step(thought, question));
    named.chain(script.sql.is_some().then(|| thought.clone())).filter(|_| script.failure.is_none()).collect()
}

/// What the agent calls a query.
pub fn title(run: &Work) -> String {
    let mut letters = run.question.trim_end_matches('?').chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Its reasoning, without the queries.
pub fn thoughts(thought: &Work) -> impl Iterator<Item = String> {
    thought.script.reasoning.iter().map(|step| passages(step).map(|passage| passage.text).collect())
}

/// Waits until the model and all its runs are done.
pub async fn finish(brain: &Brain, work: &[Work]) {
    for work in work {
        brain.finish(work).await;
    }
}

impl Brain {
    fn step(&self, thought: &Work, question: &str) -> Work {
        let mut step = thought.clone();
        step.question = question.to_owned();
        step
    }
}
