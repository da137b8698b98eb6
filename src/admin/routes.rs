//! What each admin URL does, and who may use it.
//!
//! The token travels only in the `Authorization` header. No cookie is set and no CORS header is sent, so
//! another site can neither make a browser use the token nor read an answer.

use std::str::FromStr;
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
use super::recordings::RemoteRecording;
use super::{MAX_PROFILE_SECONDS, metrics, observations};
use crate::net::web::{Reply, refusal, reply};

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const DASHBOARD: &str = include_str!("page/index.html");
/// These hold nothing about the world.
const FILES: [(&str, &str, &str); 7] = [
    ("dashboard.css", "text/css; charset=utf-8", include_str!("page/dashboard.css")),
    ("dashboard.js", SCRIPT, include_str!("page/dashboard.js")),
    ("elements.js", SCRIPT, include_str!("page/elements.js")),
    ("flame.js", SCRIPT, include_str!("page/flame.js")),
    ("plots.js", SCRIPT, include_str!("page/plots.js")),
    ("tasks.js", SCRIPT, include_str!("page/tasks.js")),
    ("verbs.js", SCRIPT, include_str!("page/verbs.js")),
];

/// Twice the longest that a task may run by default.
const UNHEALTHY_AFTER: Duration = Duration::from_secs(10);
const KILL_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Pages {
    pub token: String,
    pub channel: Arc<VmChannel>,
    /// None on the old command line.
    pub saving: Option<Arc<stampede_store::Gauges>>,
    pub monitor: Monitor,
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

/// None if it is there and malformed.
fn parameter<T: FromStr>(request: &Parts, name: &str, default: T) -> Option<T> {
    let mut pairs =
        request.uri.query().unwrap_or_default().split('&').filter_map(|pair| pair.split_once('='));
    pairs.find(|(key, _)| *key == name).map_or(Some(default), |(_, value)| value.parse().ok())
}

fn json_reply(value: &impl Serialize) -> Reply {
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
            ("GET", ["metrics"], _) => self.metrics().await,
            ("GET", ["api", "status"], _) => self.status().await,
            ("GET", ["api", "recent-profile"], _) => {
                self.monitor.watch();
                json_reply(&self.monitor.recent_profile())
            }
            ("GET", ["api", "flame.svg"], _) => self.flame_graph(),
            ("POST", ["api", "profile"], _) => self.profile(request).await,
            ("POST", ["api", "tasks", id, "kill"], _) => self.kill_task(id).await,
            ("POST", ["api", "turns", turn, "kill"], _) => self.kill_turn(turn),
            (_, ["api", "profile"] | ["api", "tasks" | "turns", _, "kill"], _) => {
                let mut reply = refusal(StatusCode::METHOD_NOT_ALLOWED, "Use POST.");
                reply.headers_mut().insert(header::ALLOW, HeaderValue::from_static("POST"));
                reply
            }
            _ => refusal(StatusCode::NOT_FOUND, "There is no such page."),
        }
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

    async fn status(&self) -> Reply {
        let tasks = self.monitor.tasks().await;
        let turn = self.channel.signals.running_turn();
        json_reply(&json!({
            "version": env!("CARGO_PKG_VERSION"),
            "uptime_seconds": self.channel.uptime().as_secs(),
            "held_seconds": self.channel.current_stretch().as_secs_f64(),
            "turn": turn,
            "running": tasks.running.filter(|task| Some(task.turn) == turn),
            "waiting": tasks.waiting,
            "waiting_count": tasks.waiting_count,
            "points": self.monitor.points(),
        }))
    }

    fn flame_graph(&self) -> Reply {
        match self.monitor.recent_profile().stacks.flame_graph("Verbs, by the command that started them") {
            Ok(svg) => reply(StatusCode::OK, "image/svg+xml", svg.into()),
            Err(error) => refusal(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        }
    }

    async fn profile(&self, request: &Parts) -> Reply {
        let seconds = parameter(request, "seconds", 10.0)
            .filter(|seconds| (0.0..=MAX_PROFILE_SECONDS).contains(seconds));
        let rate = parameter(request, "rate", DEFAULT_RATE).filter(|rate| (1..=MAX_RATE).contains(rate));
        let (Some(seconds), Some(rate), Some(native)) = (seconds, rate, parameter(request, "native", false))
        else {
            let usage =
                format!("seconds is 0 to {MAX_PROFILE_SECONDS}, rate 1 to {MAX_RATE}, native true or false.");
            return refusal(StatusCode::BAD_REQUEST, &usage);
        };
        let (recording, started) = RemoteRecording::start(&self.channel, Settings { rate, native });
        if let Ok(Err(error)) = started.await {
            return refusal(StatusCode::CONFLICT, &format!("Cannot profile: {error}."));
        }
        tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
        match recording.stop().await {
            Ok(tally) => json_reply(&tally.report()),
            Err(_) => {
                refusal(StatusCode::INTERNAL_SERVER_ERROR, "The profile was lost; see the server's log.")
            }
        }
    }

    async fn kill_task(&self, id: &str) -> Reply {
        let missing = || refusal(StatusCode::NOT_FOUND, "There is no such task.");
        let Ok(id) = id.parse() else { return missing() };
        match self.channel.call(KILL_TIMEOUT, move |side| observations::kill(side.vm, side.host, id)).await {
            Some(true) => json_reply(&json!({"killed": true})),
            Some(false) => missing(),
            None => refusal(StatusCode::ACCEPTED, "It will be killed when the running built-in returns."),
        }
    }

    /// For a task that is inside one slow built-in, and so has not said who it is.
    fn kill_turn(&self, turn: &str) -> Reply {
        let Some(turn) = self.channel.signals.running_turn().filter(|running| turn.parse() == Ok(*running))
        else {
            return refusal(StatusCode::NOT_FOUND, "That turn is over.");
        };
        self.channel.signals.kill(turn);
        tracing::warn!("ADMIN: The running task was killed from the admin pages");
        json_reply(&json!({"killed": true}))
    }
}
