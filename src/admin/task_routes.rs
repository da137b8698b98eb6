//! The URLs that find and kill tasks.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::StatusCode;
use serde_json::json;
use tokio::time::timeout;

use super::channel::VmChannel;
use super::killing::{self, ChainKill};
use super::query::{BadRequest, Query};
use super::routes::{VM_TIMEOUT, json_reply, unanswered};
use super::search::Search;
use super::sweep::Sweeper;
use crate::net::web::{Reply, refusal};

const USUAL_WAIT: Duration = Duration::from_secs(1);
const MOST_WAIT_SECONDS: f64 = 3600.0;
const TURN_POLL: Duration = Duration::from_millis(10);

pub struct TaskRoutes {
    channel: Arc<VmChannel>,
    sweeper: Arc<Sweeper>,
}

/// How long the client will wait to hear how its kill ended.
fn wait(query: &Query) -> Result<Option<Duration>, BadRequest> {
    Ok(query.within("wait", 0.0..=MOST_WAIT_SECONDS)?.map(Duration::from_secs_f64))
}

fn killed() -> Reply {
    json_reply(&json!({"killed": true}))
}

fn pending() -> Reply {
    refusal(StatusCode::ACCEPTED, "It will be killed when the running built-in returns.")
}

impl TaskRoutes {
    pub fn new(channel: Arc<VmChannel>) -> TaskRoutes {
        TaskRoutes { sweeper: Arc::new(Sweeper::new(channel.clone())), channel }
    }

    pub async fn search(&self, query: &Query) -> Result<Reply, BadRequest> {
        let search = timeout(VM_TIMEOUT, self.sweeper.run(Search::new(query)?)).await.ok().flatten();
        Ok(search.map_or_else(unanswered, |search| json_reply(&search.finish())))
    }

    pub async fn kill_task(&self, id: &str, query: &Query) -> Result<Reply, BadRequest> {
        let wait = wait(query)?.unwrap_or(USUAL_WAIT);
        let missing = || refusal(StatusCode::NOT_FOUND, "There is no such task.");
        let Ok(id) = id.parse() else { return Ok(missing()) };
        Ok(match self.channel.call(wait, move |side| killing::kill_task(side.vm, side.host, id)).await {
            Some(true) => killed(),
            Some(false) => missing(),
            None => pending(),
        })
    }

    pub async fn kill_chain(&self, id: &str, query: &Query) -> Result<Reply, BadRequest> {
        let wait = wait(query)?.unwrap_or(USUAL_WAIT);
        let id = id.parse().map_err(|_| BadRequest("A chain is named by its number.".into()))?;
        let sweeper = self.sweeper.clone();
        // By itself, so that it is finished even if the client leaves.
        let kill = tokio::spawn(async move { sweeper.run(ChainKill::new(id)).await });
        Ok(match timeout(wait, kill).await {
            Ok(Ok(Some(ChainKill { killed: 0, .. }))) => {
                refusal(StatusCode::NOT_FOUND, "There is no such chain.")
            }
            Ok(Ok(Some(ChainKill { killed, .. }))) => json_reply(&json!({"killed": true, "tasks": killed})),
            Ok(_) => refusal(StatusCode::INTERNAL_SERVER_ERROR, "The kill was lost; see the server's log."),
            Err(_) => refusal(StatusCode::ACCEPTED, "It is being killed."),
        })
    }

    /// For a task that is inside one slow built-in, and so has not said who it is.
    pub async fn kill_turn(&self, turn: &str, query: &Query) -> Result<Reply, BadRequest> {
        let deadline = wait(query)?.map(|wait| Instant::now() + wait);
        let signals = &self.channel.signals;
        let Some(turn) = signals.running_turn().filter(|running| turn.parse() == Ok(*running)) else {
            return Ok(refusal(StatusCode::NOT_FOUND, "That turn is over."));
        };
        signals.kill(turn);
        tracing::warn!("ADMIN: The running task was killed from the admin pages");
        while let Some(deadline) = deadline
            && signals.running_turn() == Some(turn)
        {
            if Instant::now() >= deadline {
                return Ok(pending());
            }
            tokio::time::sleep(TURN_POLL).await;
        }
        Ok(killed())
    }
}
