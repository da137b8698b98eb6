//! A WebSocket presented as a byte stream.
//!
//! A text message from the client is one or more lines, and a binary one is raw bytes as on a telnet port.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Interval, MissedTickBehavior};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use super::link::Stream;

/// Messages are cut to this size, which bounds what the library queues for a client that does not read.
const MAX_OUTGOING_MESSAGE: usize = 64 << 10;
const READ_BUFFER: usize = 2 << 10;

/// Proxies close a WebSocket that is silent for long, commonly a minute.
const PING_INTERVAL: Duration = Duration::from_secs(30);

/// The kind of message that carries output.
#[derive(Clone, Copy)]
pub enum Framing {
    /// Text, or binary when the output is not UTF-8.
    ByContent,
    Binary,
}

enum Phase {
    Open,
    /// The client broke a rule, which ends its input. This frame will follow the world's last output.
    Failed(CloseFrame),
    /// The client has sent a close frame, and the library's answer is the last thing that it may be sent.
    ClosedByClient,
    /// Our close frame is queued. What still arrives is thrown away, and need not be well-formed.
    ClosedByServer,
}

pub struct WebSocket {
    socket: WebSocketStream<Box<dyn Stream>>,
    framing: Framing,
    phase: Phase,
    unread: Bytes,
    pings: Interval,
}

impl WebSocket {
    /// Takes over a stream whose HTTP upgrade is complete.
    pub async fn new(stream: Box<dyn Stream>, framing: Framing, max_message_bytes: usize) -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER)
            .write_buffer_size(0)
            .max_write_buffer_size(4 * MAX_OUTGOING_MESSAGE)
            .max_message_size(Some(max_message_bytes))
            .max_frame_size(Some(max_message_bytes));
        let socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
        let mut pings = tokio::time::interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { socket, framing, phase: Phase::Open, unread: Bytes::new(), pings }
    }

    fn receive(&mut self, message: Result<Message, Error>) -> io::Result<()> {
        match message {
            Ok(Message::Text(text)) if text.ends_with(['\r', '\n']) => self.unread = text.into(),
            Ok(Message::Text(text)) => self.unread = [text.as_bytes(), b"\r\n"].concat().into(),
            Ok(Message::Binary(bytes)) => self.unread = bytes,
            Ok(Message::Close(_)) => self.phase = Phase::ClosedByClient,
            Ok(Message::Ping(_) | Message::Pong(_) | Message::Frame(_)) => {}
            Err(error) => self.phase = Phase::Failed(complaint(error)?),
        }
        Ok(())
    }
}

/// The close frame for a client that broke a rule. An error if there is nobody left to tell.
fn complaint(error: Error) -> io::Result<CloseFrame> {
    let (code, reason) = match error {
        Error::Capacity(_) => (CloseCode::Size, "The message is too long."),
        Error::Utf8(_) => (CloseCode::Invalid, "Text must be UTF-8."),
        Error::Protocol(ProtocolError::ResetWithoutClosingHandshake) => return Err(io::Error::other(error)),
        Error::Protocol(_) => (CloseCode::Protocol, "The frame breaks the WebSocket protocol."),
        _ => return Err(io::Error::other(error)),
    };
    Ok(CloseFrame { code, reason: reason.into() })
}

impl AsyncRead for WebSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            match self.phase {
                Phase::Open => {}
                Phase::Failed(_) | Phase::ClosedByClient => return Poll::Ready(Ok(())),
                Phase::ClosedByServer => return Pin::new(self.socket.get_mut()).poll_read(context, buffer),
            }
            // A flood of pings or empty messages must not keep other clients waiting.
            ready!(tokio::task::coop::poll_proceed(context)).made_progress();
            let Some(message) = ready!(self.socket.poll_next_unpin(context)) else { break };
            self.receive(message)?;
        }
        let count = buffer.remaining().min(self.unread.len());
        buffer.put_slice(&self.unread.split_to(count));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WebSocket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if matches!(self.phase, Phase::ClosedByClient) {
            return Poll::Ready(Ok(bytes.len()));
        }
        ready!(self.socket.poll_ready_unpin(context)).map_err(io::Error::other)?;
        let message = match (self.framing, str::from_utf8(bytes)) {
            (Framing::ByContent, Ok(text)) => {
                Message::text(&text[..text.floor_char_boundary(MAX_OUTGOING_MESSAGE)])
            }
            _ => Message::binary(bytes[..bytes.len().min(MAX_OUTGOING_MESSAGE)].to_vec()),
        };
        let count = message.len();
        Poll::Ready(self.socket.start_send_unpin(message).map(|()| count).map_err(io::Error::other))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.socket.poll_flush_unpin(context)).map_err(io::Error::other)?;
        // Only when all else has gone, so that pings cannot pile up.
        while matches!(self.phase, Phase::Open) && self.pings.poll_tick(context).is_ready() {
            self.socket.start_send_unpin(Message::Ping(Bytes::new())).map_err(io::Error::other)?;
            ready!(self.socket.poll_flush_unpin(context)).map_err(io::Error::other)?;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let farewell = match &self.phase {
            Phase::Open => Some(CloseFrame { code: CloseCode::Normal, reason: "".into() }),
            Phase::Failed(frame) => Some(frame.clone()),
            Phase::ClosedByClient | Phase::ClosedByServer => None,
        };
        if farewell.is_some() {
            ready!(self.socket.poll_ready_unpin(context)).map_err(io::Error::other)?;
            self.socket.start_send_unpin(Message::Close(farewell)).map_err(io::Error::other)?;
            self.phase = Phase::ClosedByServer;
        }
        ready!(self.as_mut().poll_flush(context))?;
        Pin::new(self.socket.get_mut()).poll_shutdown(context)
    }
}
