//! Genie's conversations, and the statuses that a message passes through.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Overlap, Session, Workspace, missing, no_endpoint, refusal};
use crate::sandbox::{
    brain::{Ask, Rating, Script, Service, Work},
    json::merge,
    wire::{Outcome, Reply},
};

pub struct Conversation {
    id: String,
    space: String,
    owner: String,
    messages: Vec<Message>,
}

#[derive(Clone)]
struct Message {
    id: String,
    attachment: String,
    created: Timestamp,
    thought: Work,
    /// The statement and the run that came with the answer.
    first_run: Option<(String, Work)>,
    latest_statement: Option<String>,
    latest_rerun: Option<Work>,
    /// An earlier statement, and how many more reads will give it.
    stale: Option<(String, usize)>,
}

impl Session<'_> {
    pub(super) fn in_space(&self, workspace: &mut Workspace, space: &str, path: &[&str]) -> Outcome {
        let today = !self.quirks.january_2025;
        match (self.call.method.as_str(), path) {
            ("POST", ["start-conversation"]) => self.start(workspace, space),
            ("GET", ["conversations"]) if today => {
                let is_own =
                    |conversation: &&Conversation| conversation.owner == self.who && conversation.space == space;
                let mut own: Vec<_> = workspace.conversations.values().filter(is_own).collect();
                own.sort_by_key(|conversation| conversation.messages.last().map(|message| &message.id));
                Ok(self.page("conversations", &own, |conversation| self.conversation(conversation)))
            }
            (_, ["conversations", id, "messages", rest @ ..]) => {
                // Taken out for the call, so that the rest of the workspace can change alongside it.
                let mut conversation =
                    workspace.conversations.remove(*id).ok_or_else(|| missing("The conversation"))?;
                let outcome = self.in_conversation(workspace, &mut conversation, space, rest);
                workspace.conversations.insert(conversation.id.clone(), conversation);
                outcome
            }
            _ => Err(no_endpoint()),
        }
    }

    fn in_conversation(
        &self,
        workspace: &mut Workspace,
        conversation: &mut Conversation,
        space: &str,
        path: &[&str],
    ) -> Outcome {
        if conversation.space != space {
            return Err(missing("The conversation"));
        }
        if conversation.owner != self.who {
            let message = format!("User {} does not own conversation {}.", self.who, conversation.id);
            return Err(refusal(403, "PERMISSION_DENIED", &message));
        }
        match (self.call.method.as_str(), path) {
            ("POST", []) => self.ask(workspace, conversation).map(Reply::json),
            ("GET", []) if !self.quirks.january_2025 => {
                Ok(self
                    .page("messages", &conversation.messages, |message| self.message(workspace, conversation, message)))
            }
            ("GET", [id]) => {
                let message = conversation.messages.iter().find(|message| message.id == *id);
                Ok(Reply::json(self.message(workspace, conversation, message.ok_or_else(|| missing("The message"))?)))
            }
            (_, [id, rest @ ..]) => {
                let message = conversation.messages.iter_mut().find(|message| message.id == *id);
                self.on_message(workspace, message.ok_or_else(|| missing("The message"))?, rest)
            }
            _ => Err(no_endpoint()),
        }
    }

    fn on_message(&self, workspace: &mut Workspace, message: &mut Message, path: &[&str]) -> Outcome {
        let today = !self.quirks.january_2025;
        let (action, typed) = match path {
            ["feedback"] if today && self.call.method == "POST" => return self.rate(message),
            ["attachments", id, action] if today && *id == message.attachment => (*action, false),
            ["attachments", ..] if today => return Err(missing("The attachment")),
            [action] => (*action, true),
            _ => return Err(no_endpoint()),
        };
        let latest = message.latest_statement.clone().filter(|_| self.genie.brain.is_done(&message.thought));
        let latest = latest.ok_or_else(|| refusal(400, "BAD_REQUEST", "The message has no query to read or run."))?;
        let is_cold = self.is_cold(message);
        let response = match (self.call.method.as_str(), action, &mut message.stale) {
            ("GET", "query-result", _) if is_cold => {
                return Err(refusal(400, "BAD_REQUEST", "The message has no result in this state."));
            }
            ("GET", "query-result", Some((earlier, reads @ 1..))) => {
                *reads -= 1;
                self.query_result(workspace, earlier, typed)
            }
            ("GET", "query-result", _) => self.query_result(workspace, &latest, typed),
            ("POST", "execute-query", _) => {
                let (id, run) = self.execute(workspace, &message.thought);
                message.latest_rerun = Some(run);
                message.stale = Some((latest, self.quirks.stale_reads));
                message.latest_statement = Some(id.clone());
                match self.quirks.nameless_reruns {
                    true => json!({"status": {"state": "PENDING"}}),
                    false => json!({"statement_id": id, "status": {"state": "PENDING"}}),
                }
            }
            _ => return Err(no_endpoint()),
        };
        Ok(Reply::json(json!({"statement_response": response})))
    }

    fn start(&self, workspace: &mut Workspace, space: &str) -> Outcome {
        let mut conversation = Conversation {
            id: workspace.new_id(),
            space: space.to_owned(),
            owner: self.who.clone(),
            messages: Vec::new(),
        };
        let message = self.ask(workspace, &mut conversation)?;
        let reply = json!({
            "conversation_id": conversation.id,
            "message_id": message["id"],
            "conversation": self.conversation(&conversation),
            "message": message,
        });
        workspace.conversations.insert(conversation.id.clone(), conversation);
        Ok(Reply::json(reply))
    }

    fn ask(&self, workspace: &mut Workspace, conversation: &mut Conversation) -> Outcome<Value> {
        let question = self.call.text("content");
        if question.is_empty() {
            return Err(refusal(
                400,
                "INVALID_PARAMETER_VALUE",
                "Field 'content' is required, expected non-default value",
            ));
        }
        let busy = conversation.messages.iter().any(|message| !self.is_over(message));
        if busy && self.quirks.overlap == Overlap::Conflict {
            return Err(refusal(409, "RESOURCE_CONFLICT", "The conversation is busy with another message."));
        }
        workspace.asked_at.retain(|at| at.elapsed() < Duration::from_secs(60));
        if self.quirks.questions_per_minute.is_some_and(|most| workspace.asked_at.len() >= most) {
            return Err(refusal(429, "RESOURCE_EXHAUSTED", "Too many questions in the last minute."));
        }
        workspace.asked_at.push(self.call.at);

        let mut thought = self.genie.brain.think(Ask {
            service: Service::Genie,
            who: self.who.clone(),
            question: question.to_owned(),
            conversation: Some(conversation.id.clone()),
            earlier: conversation.messages.iter().map(|message| message.thought.question.clone()).collect(),
            at: self.call.at,
        });
        if busy && self.quirks.overlap == Overlap::Fail {
            thought.script =
                Script::failure("BLOCK_MULTIPLE_EXECUTIONS_EXCEPTION", "Another message is running.").into();
        }
        let runs = thought.script.sql.is_some() && thought.script.failure.is_none();
        let first_run = runs.then(|| self.execute(workspace, &thought));
        let message = Message {
            id: workspace.new_id(),
            attachment: workspace.new_id(),
            created: Timestamp::now(),
            latest_statement: first_run.as_ref().map(|(id, _)| id.clone()),
            first_run,
            thought,
            latest_rerun: None,
            stale: None,
        };
        let reply =
            self.envelope(conversation, &message, if self.quirks.january_2025 { "IN_PROGRESS" } else { "SUBMITTED" });
        conversation.messages.push(message);
        Ok(reply)
    }

    fn rate(&self, message: &Message) -> Outcome {
        let good = match self.call.text("rating") {
            "POSITIVE" => true,
            "NEGATIVE" => false,
            _ => return Err(refusal(400, "INVALID_PARAMETER_VALUE", "The rating must be POSITIVE or NEGATIVE.")),
        };
        let (who, question) = (self.who.clone(), message.thought.question.clone());
        let comment = self.call.params["comment"].as_str().map(str::to_owned);
        self.genie.brain.rate(Rating { service: Service::Genie, who, question, good, comment });
        Ok(Reply::json(json!({})))
    }

    fn is_cold(&self, message: &Message) -> bool {
        self.quirks.cold_reruns && message.latest_rerun.as_ref().is_some_and(|run| !self.genie.brain.is_done(run))
    }

    fn is_over(&self, message: &Message) -> bool {
        let brain = &self.genie.brain;
        brain.is_done(&message.thought) && message.first_run.as_ref().is_none_or(|(_, run)| brain.is_done(run))
    }

    fn message(&self, workspace: &Workspace, conversation: &Conversation, message: &Message) -> Value {
        let script = &message.thought.script;
        let in_status = |status| self.envelope(conversation, message, status);
        if !self.genie.brain.is_done(&message.thought) {
            let early = Instant::now() + script.thinking * 3 / 4 < message.thought.ready_at;
            return in_status(script.status.as_deref().unwrap_or(if early {
                "FETCHING_METADATA"
            } else {
                "ASKING_AI"
            }));
        }
        let over = self.is_over(message);
        let run = message.first_run.as_ref().map(|(_, run)| run);
        let run_error = run.filter(|_| over).and_then(|run| run.script.run_error.clone());
        let failure = script.failure.clone().or(run_error.map(|error| ("SQL_EXECUTION_EXCEPTION".to_owned(), error)));
        let waking = run.is_some_and(|run| Instant::now() + run.script.running * 3 / 4 < run.ready_at);
        let expired = message.latest_statement.as_ref().is_some_and(|id| !workspace.statements.contains_key(id));
        let mut reply = in_status(match &failure {
            Some((kind, _)) if kind == "CANCELLED" => "CANCELLED",
            Some(_) => "FAILED",
            None if self.is_cold(message) => "PENDING_WAREHOUSE",
            None if waking && !self.quirks.january_2025 => "PENDING_WAREHOUSE",
            None if !over => "EXECUTING_QUERY",
            None if expired => "QUERY_RESULT_EXPIRED",
            None => "COMPLETED",
        });
        reply["attachments"] = self.attachments(message, over && failure.is_none()).into();
        if let Some((kind, reason)) = failure.filter(|(kind, _)| kind != "CANCELLED") {
            reply["error"] = json!({"type": kind, "error": reason});
        }
        reply
    }

    fn attachments(&self, message: &Message, complete: bool) -> Vec<Value> {
        let script = &message.thought.script;
        let mut attachments = script.attachments.clone();
        if let Some((statement, run)) = &message.first_run {
            let mut query = json!({"query": script.sql});
            if !script.description.is_empty() {
                query["description"] = json!(script.description);
            }
            if self.quirks.january_2025 {
                // Back then a message had SQL or text, never both.
                attachments.push(json!({"query": merge(query, &script.query_fields)}));
                return attachments;
            }
            query["statement_id"] = json!(statement);
            query["thoughts"] = script
                .reasoning
                .iter()
                .map(|step| json!({"thought_type": "THOUGHT_TYPE_STEPS", "content": step}))
                .collect();
            if complete {
                query["query_result_metadata"] =
                    json!({"row_count": run.script.rows.len(), "is_truncated": run.script.truncated});
            }
            attachments.push(json!({"attachment_id": message.attachment, "query": merge(query, &script.query_fields)}));
        }
        if complete && !script.suggestions.is_empty() && !self.quirks.january_2025 {
            attachments.push(json!({"suggested_questions": {"questions": script.suggestions}}));
        }
        if complete && !script.prose.is_empty() {
            attachments.push(json!({"text": {"content": script.prose, "purpose": "TEXT_ATTACHMENT_PURPOSE_ANSWER"}}));
        }
        attachments
    }

    fn envelope(&self, conversation: &Conversation, message: &Message, status: &str) -> Value {
        let mut envelope = json!({
            "id": message.id,
            "conversation_id": conversation.id,
            "space_id": conversation.space,
            "content": message.thought.question,
            "status": status,
            "created_timestamp": self.time(message.created),
        });
        if self.quirks.january_2025 {
            envelope["attachments"] = Value::Null;
        } else {
            envelope["message_id"] = json!(message.id);
        }
        envelope
    }

    fn conversation(&self, conversation: &Conversation) -> Value {
        let first = conversation.messages.first();
        json!({
            "id": conversation.id,
            "conversation_id": conversation.id,
            "space_id": conversation.space,
            "title": first.map(|message| message.thought.question.chars().take(255).collect::<String>()),
            "created_timestamp": first.map(|message| self.time(message.created)),
        })
    }

    fn time(&self, time: Timestamp) -> i64 {
        if self.quirks.january_2025 { time.as_second() } else { time.as_millisecond() }
    }

    /// A page of `items`, last first.
    fn page<T>(&self, name: &str, items: &[T], show: impl Fn(&T) -> Value) -> Reply {
        let (start, size) = (self.call.number("page_token").unwrap_or(0), self.call.number("page_size").unwrap_or(20));
        let shown: Vec<_> = items.iter().rev().skip(start).take(size.clamp(1, 100)).map(show).collect();
        let next = start + shown.len();
        let mut page = json!({name: shown});
        if next < items.len() {
            page["next_page_token"] = json!(next.to_string());
        }
        Reply::json(page)
    }
}
