//! What each admin URL does, and who may use it.
//!
//! The token travels only in the `Authorization` header. No cookie is set and no CORS header is sent, so
//! another site can neither make a browser use the token nor read an answer.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Request, StatusCode};
use serde::Serialize;
use serde_json::json;
use stampede_profile::{DEFAULT_RATE, MAX_RATE, Settings};
use subtle::ConstantTimeEq;

use super::channel::VmChannel;
use super::monitor::Monitor;
use super::past::Past;
use super::query::{BadRequest, Query};
use super::recordings::RemoteRecording;
use super::sources::VerbLabel;
use super::task_routes::TaskRoutes;
use super::{MAX_PROFILE_SECONDS, metrics, unix_seconds};
use crate::net::web::{Reply, refusal, reply};

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const DASHBOARD: &str = include_str!("page/index.html");
/// These hold nothing about the world.
const FILES: &[(&str, &str, &str)] = &[
    ("dashboard.css", "text/css; charset=utf-8", include_str!("page/dashboard.css")),
    ("alert.js", SCRIPT, include_str!("page/alert.js")),
    ("dashboard.js", SCRIPT, include_str!("page/dashboard.js")),
    ("elements.js", SCRIPT, include_str!("page/elements.js")),
    ("flame.js", SCRIPT, include_str!("page/flame.js")),
    ("kill.js", SCRIPT, include_str!("page/kill.js")),
    ("login.js", SCRIPT, include_str!("page/login.js")),
    ("picking.js", SCRIPT, include_str!("page/picking.js")),
    ("plots.js", SCRIPT, include_str!("page/plots.js")),
    ("profile.js", SCRIPT, include_str!("page/profile.js")),
    ("server.js", SCRIPT, include_str!("page/server.js")),
    ("source.js", SCRIPT, include_str!("page/source.js")),
    ("stalls.js", SCRIPT, include_str!("page/stalls.js")),
    ("tasks.js", SCRIPT, include_str!("page/tasks.js")),
    ("totals.js", SCRIPT, include_str!("page/totals.js")),
    ("verbs.js", SCRIPT, include_str!("page/verbs.js")),
];

/// Twice the longest that a task may run by default.
const UNHEALTHY_AFTER: Duration = Duration::from_secs(10);
/// For a request that needs the VM, which may be inside one slow built-in.
pub const VM_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Pages {
    pub token: String,
    pub channel: Arc<VmChannel>,
    /// None on the old command line.
    pub saving: Option<Arc<stampede_store::Gauges>>,
    pub monitor: Monitor,
    pub past: Past,
    pub tasks: TaskRoutes,
    /// In Unix seconds. A dashboard knows a restart by its change.
    pub started_at: f64,
}

fn header_text<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    request.headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// A second line of defence, for a browser that has somehow been given the token by another site.
fn is_from_another_site(request: &Parts) -> bool {
    let is_foreign =
        |origin: &str| origin.split_once("://").map(|(_, site)| site) != header_text(request, "host");
    match header_text(request, "sec-fetch-site") {
        Some(relation) => !matches!(relation, "same-origin" | "none"),
        None => header_text(request, "origin").is_some_and(is_foreign),
    }
}

pub fn unanswered() -> Reply {
    refusal(StatusCode::SERVICE_UNAVAILABLE, "The server is held up, and did not get to this in time.")
}

pub fn json_reply(value: &impl Serialize) -> Reply {
    reply(StatusCode::OK, "application/json", serde_json::to_vec(value).unwrap_or_default().into())
}

impl Pages {
    pub async fn answer(&self, request: Request<Incoming>) -> Reply {
        let mut reply = self.route(&request.into_parts().0).await;
        if reply.status() == StatusCode::UNAUTHORIZED {
            reply.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        reply.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        reply
    }

    fn has_token(&self, request: &Parts) -> bool {
        header_text(request, "authorization").and_then(|text| text.split_once(' ')).is_some_and(
            |(scheme, token)| {
                scheme.eq_ignore_ascii_case("bearer")
                    && token.trim().as_bytes().ct_eq(self.token.as_bytes()).into()
            },
        )
    }

    async fn route(&self, request: &Parts) -> Reply {
        let path: Vec<_> = request.uri.path().split('/').skip(1).collect();
        let method = if request.method == "HEAD" { "GET" } else { request.method.as_str() };
        let file = FILES.iter().find(|(name, ..)| path == [*name]);
        match (method, &path[..], file) {
            ("GET", _, Some((_, kind, text))) => reply(StatusCode::OK, kind, (*text).into()),
            ("GET", ["health"], _) => self.health(),
            // A browser shows the page either way, and its script then supplies the token or asks for it.
            ("GET", [""], _) if self.has_token(request) => reply(StatusCode::OK, HTML, DASHBOARD.into()),
            ("GET", [""], _) => reply(StatusCode::UNAUTHORIZED, HTML, DASHBOARD.into()),
            _ if is_from_another_site(request) => {
                refusal(StatusCode::FORBIDDEN, "Other sites may not use these pages.")
            }
            _ if !self.has_token(request) => {
                refusal(StatusCode::UNAUTHORIZED, "Send the admin token as \"Authorization: Bearer TOKEN\".")
            }
            _ => self
                .route_with_token(method, &path, &Query::of(&request.uri))
                .await
                .unwrap_or_else(|BadRequest(reason)| refusal(StatusCode::BAD_REQUEST, &reason)),
        }
    }

    async fn route_with_token(
        &self,
        method: &str,
        path: &[&str],
        query: &Query,
    ) -> Result<Reply, BadRequest> {
        Ok(match (method, path) {
            ("GET", ["metrics"]) => self.metrics().await,
            ("GET", ["api", "status"]) => self.status(query).await?,
            ("GET", ["api", "recent-profile"]) => {
                self.monitor.watch();
                json_reply(&self.monitor.recent_profile())
            }
            ("GET", ["api", "flame.svg"]) => self.flame_graph(),
            ("GET", ["api", "stalls"]) => self.past.stalls(query).await?,
            ("GET", ["api", "recorded-profile"]) => self.past.profile(query).await?,
            ("GET", ["api", "source"]) => self.source(VerbLabel::new(query)?).await,
            ("GET", ["api", "tasks"]) => self.tasks.search(query).await?,
            ("POST", ["api", "profile"]) => self.profile(query).await?,
            ("POST", ["api", "tasks", id, "kill"]) => self.tasks.kill_task(id, query).await?,
            ("POST", ["api", "chains", id, "kill"]) => self.tasks.kill_chain(id, query).await?,
            ("POST", ["api", "turns", turn, "kill"]) => self.tasks.kill_turn(turn, query).await?,
            (_, ["api", "profile"] | ["api", "tasks" | "chains" | "turns", _, "kill"]) => {
                let mut reply = refusal(StatusCode::METHOD_NOT_ALLOWED, "Use POST.");
                reply.headers_mut().insert(header::ALLOW, HeaderValue::from_static("POST"));
                reply
            }
            _ => refusal(StatusCode::NOT_FOUND, "There is no such page."),
        })
    }

    fn health(&self) -> Reply {
        match self.channel.current_stretch() > UNHEALTHY_AFTER {
            true => refusal(StatusCode::SERVICE_UNAVAILABLE, "The world is not taking input."),
            false => reply(StatusCode::OK, "text/plain; charset=utf-8", "ok\n".into()),
        }
    }

    async fn metrics(&self) -> Reply {
        let vitals = self.monitor.vitals().await;
        let (points, profile) = (self.monitor.points(), self.monitor.recent_profile());
        let page = metrics::render(&self.channel, vitals.as_ref(), self.saving.as_deref(), &points, &profile);
        reply(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", page.into())
    }

    async fn status(&self, query: &Query) -> Result<Reply, BadRequest> {
        // The dashboard does without, since that list is made in one piece.
        let lists_waiting = query.parsed("waiting", "true or false")?.unwrap_or(true);
        let waiting = if lists_waiting { Some(self.monitor.soonest().await) } else { None };
        let tasks = self.monitor.tasks().await;
        let turn = self.channel.signals.running_turn();
        Ok(json_reply(&json!({
            "version": env!("CARGO_PKG_VERSION"),
            "now": unix_seconds(),
            "started_at": self.started_at,
            "recording": self.past.is_recorded(),
            "uptime_seconds": self.channel.uptime().as_secs(),
            "held_seconds": self.channel.current_stretch().as_secs_f64(),
            "turn": turn,
            "running": tasks.running.filter(|task| Some(task.turn) == turn),
            "waiting": waiting,
            "waiting_count": tasks.waiting_count,
            "busy_chains": tasks.busy_chains,
            "points": self.monitor.points(),
        })))
    }

    fn flame_graph(&self) -> Reply {
        match self.monitor.recent_profile().stacks.flame_graph("Verbs, by the command that started them") {
            Ok(svg) => reply(StatusCode::OK, "image/svg+xml", svg.into()),
            Err(error) => refusal(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        }
    }

    async fn source(&self, verb: VerbLabel) -> Reply {
        let versions = self.channel.call(VM_TIMEOUT, move |side| verb.present_code(side.vm)).await;
        versions.map_or_else(unanswered, |versions| json_reply(&json!({"verbs": versions})))
    }

    async fn profile(&self, query: &Query) -> Result<Reply, BadRequest> {
        let seconds = query.within("seconds", 0.0..=MAX_PROFILE_SECONDS)?.unwrap_or(10.0);
        let rate = query.within("rate", 1..=MAX_RATE)?.unwrap_or(DEFAULT_RATE);
        let native = query.parsed("native", "true or false")?.unwrap_or(false);
        let (recording, started) = RemoteRecording::start(&self.channel, Settings { rate, native });
        if let Ok(Err(error)) = started.await {
            return Ok(refusal(StatusCode::CONFLICT, &format!("Cannot profile: {error}.")));
        }
        tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
        Ok(match recording.stop().await {
            Ok(tally) => json_reply(&tally.report()),
            Err(_) => {
                refusal(StatusCode::INTERNAL_SERVER_ERROR, "The profile was lost; see the server's log.")
            }
        })
    }
}
