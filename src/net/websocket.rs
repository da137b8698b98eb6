//! A WebSocket presented as a byte stream.
//!
//! A text message from the client is one or more lines, and a binary one is raw bytes as on a telnet port.
//! Output goes in text messages, or in binary ones when it is not UTF-8.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Interval, MissedTickBehavior};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use super::link::Stream;

/// Messages are cut to this size, which bounds what the library queues for a client that does not read.
const MAX_OUTGOING_MESSAGE: usize = 64 << 10;
const READ_BUFFER: usize = 2 << 10;

/// Proxies close a WebSocket that is silent for long, commonly a minute.
const PING_INTERVAL: Duration = Duration::from_secs(30);

pub struct WebSocket {
    socket: WebSocketStream<Box<dyn Stream>>,
    unread: Bytes,
    pings: Interval,
}

impl WebSocket {
    /// Takes over a stream whose HTTP upgrade is complete.
    pub async fn new(stream: Box<dyn Stream>, max_message_bytes: usize) -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER)
            .write_buffer_size(0)
            .max_write_buffer_size(4 * MAX_OUTGOING_MESSAGE)
            .max_message_size(Some(max_message_bytes))
            .max_frame_size(Some(max_message_bytes));
        let socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
        let mut pings = tokio::time::interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { socket, unread: Bytes::new(), pings }
    }
}

impl AsyncRead for WebSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            // A flood of pings or empty messages must not keep other clients waiting.
            ready!(tokio::task::coop::poll_proceed(context)).made_progress();
            self.unread =
                match ready!(self.socket.poll_next_unpin(context)).transpose().map_err(io::Error::other)? {
                    None | Some(Message::Close(_)) => return Poll::Ready(Ok(())),
                    Some(Message::Text(text)) if text.ends_with(['\r', '\n']) => text.into(),
                    Some(Message::Text(text)) => [text.as_bytes(), b"\r\n"].concat().into(),
                    Some(Message::Binary(bytes)) => bytes,
                    Some(_) => continue,
                };
        }
        let count = buffer.remaining().min(self.unread.len());
        buffer.put_slice(&self.unread.split_to(count));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WebSocket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.socket.poll_ready_unpin(context)).map_err(io::Error::other)?;
        let message = match str::from_utf8(bytes) {
            Ok(text) => Message::text(&text[..text.floor_char_boundary(MAX_OUTGOING_MESSAGE)]),
            Err(_) => Message::binary(bytes[..bytes.len().min(MAX_OUTGOING_MESSAGE)].to_vec()),
        };
        let count = message.len();
        Poll::Ready(self.socket.start_send_unpin(message).map(|()| count).map_err(io::Error::other))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.socket.poll_flush_unpin(context)).map_err(io::Error::other)?;
        // Only when all else has gone, so that pings cannot pile up.
        while self.pings.poll_tick(context).is_ready() {
            self.socket.start_send_unpin(Message::Ping(Bytes::new())).map_err(io::Error::other)?;
            ready!(self.socket.poll_flush_unpin(context)).map_err(io::Error::other)?;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.socket.poll_close_unpin(context).map_err(io::Error::other)
    }
}
