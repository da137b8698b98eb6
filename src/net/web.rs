//! The HTTP side of a WebSocket port: the page to play in, and the upgrade.

use std::convert::Infallible;
use std::io;
use std::sync::Mutex;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::OnUpgrade;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;

use super::link::Stream;
use super::lock;
use super::websocket::Framing;

const FILES: [(&str, &str, &str); 4] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/play.css", "text/css; charset=utf-8", include_str!("page/play.css")),
    ("/play.js", "text/javascript; charset=utf-8", include_str!("page/play.js")),
    ("/ansi.js", "text/javascript; charset=utf-8", include_str!("page/ansi.js")),
];

/// A second line of defence: the page never parses the world's text as HTML to begin with.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const MAX_REQUEST_BYTES: usize = 32 << 10;

/// The names under which browser clients ask for a telnet stream in binary messages.
const SUBPROTOCOLS: [&str; 3] = ["binary", "telnet", "telnet.mudstandards.org"];

pub type Reply = Response<Full<Bytes>>;

/// Answers requests until the client leaves, or asks for a WebSocket and gets its stream back.
pub async fn serve(
    stream: Box<dyn Stream>,
    allowed_origins: &[String],
) -> io::Result<Option<(Box<dyn Stream>, Framing)>> {
    let upgrade = Mutex::new(None::<(OnUpgrade, Framing)>);
    let service = service_fn(|mut request: Request<Incoming>| {
        let reply = answer(&request, allowed_origins);
        if reply.status() == StatusCode::SWITCHING_PROTOCOLS {
            let framing = if subprotocol(&request).is_some() { Framing::Binary } else { Framing::ByContent };
            *lock(&upgrade) = Some((hyper::upgrade::on(&mut request), framing));
        }
        std::future::ready(Ok::<_, Infallible>(reply))
    });
    let connection =
        http1::Builder::new().max_buf_size(MAX_REQUEST_BYTES).serve_connection(TokioIo::new(stream), service);
    connection.with_upgrades().await.map_err(io::Error::other)?;
    let Some((upgrade, framing)) = lock(&upgrade).take() else { return Ok(None) };
    Ok(Some((Box::new(TokioIo::new(upgrade.await.map_err(io::Error::other)?)), framing)))
}

fn answer(request: &Request<Incoming>, allowed_origins: &[String]) -> Reply {
    if request.headers().contains_key(header::UPGRADE) {
        if !origin_is_allowed(request, allowed_origins) {
            return refusal(StatusCode::FORBIDDEN, "Pages from that site need --websocket-origin.");
        }
        return accept_upgrade(request);
    }
    match FILES.iter().find(|(path, ..)| *path == request.uri().path()) {
        None => refusal(StatusCode::NOT_FOUND, "There is no such page."),
        Some((_, kind, text)) if matches!(*request.method(), Method::GET | Method::HEAD) => {
            reply(StatusCode::OK, kind, Bytes::from_static(text.as_bytes()))
        }
        Some(_) => refusal(StatusCode::METHOD_NOT_ALLOWED, "Only GET and HEAD are served."),
    }
}

fn accept_upgrade(request: &Request<Incoming>) -> Reply {
    let mut reply = match create_response_with_body(request, Full::default) {
        Ok(reply) => reply,
        Err(error) => return refusal(StatusCode::BAD_REQUEST, &error.to_string()),
    };
    if let Some(name) = subprotocol(request) {
        reply.headers_mut().insert(header::SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(name));
    }
    reply
}

/// The first of the client's offers that we speak. A browser that makes offers hangs up unless one is taken.
fn subprotocol(request: &Request<Incoming>) -> Option<&'static str> {
    let lists = request.headers().get_all(header::SEC_WEBSOCKET_PROTOCOL).iter();
    let mut offers = lists.filter_map(|list| list.to_str().ok()).flat_map(|list| list.split(','));
    offers.find_map(|offer| SUBPROTOCOLS.into_iter().find(|name| *name == offer.trim()))
}

/// Browsers let any site open a WebSocket to any address, even a private world on the user's own machine.
fn origin_is_allowed(request: &Request<Incoming>, allowed: &[String]) -> bool {
    let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let Some(origin) = text(header::ORIGIN) else { return true };
    let same_site = origin.split_once("://").zip(text(header::HOST));
    same_site.is_some_and(|((_, site), host)| site.eq_ignore_ascii_case(host))
        || allowed.iter().any(|site| site == "*" || site.trim_end_matches('/').eq_ignore_ascii_case(origin))
}

pub fn refusal(status: StatusCode, reason: &str) -> Reply {
    reply(status, "text/plain; charset=utf-8", format!("{reason}\n").into())
}

pub fn reply(status: StatusCode, kind: &'static str, body: Bytes) -> Reply {
    let mut reply = Response::new(Full::new(body));
    *reply.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    reply.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    reply
}
