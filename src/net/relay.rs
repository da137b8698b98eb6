//! Joins a TLS or WebSocket client of a replaced server to the process that now runs the world.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest};
use tokio::net::UnixStream;
use tokio::time::sleep;

const INPUT_BYTES: usize = 2 << 10;
/// The most that one WebSocket message holds.
const OUTPUT_BYTES: usize = 64 << 10;
const KEPT_BYTES: usize = 2 << 10;
/// How long output that stops in the middle of a character waits for the rest of it.
const CHARACTER_WAIT: Duration = Duration::from_millis(50);

/// Runs until the client fails, or the world has closed the connection and the client has had `linger` to read.
pub async fn run(
    client: impl AsyncRead + AsyncWrite,
    world: std::os::unix::net::UnixStream,
    linger: Duration,
) -> io::Result<()> {
    let world = UnixStream::from_std(world)?;
    let (from_client, to_client) = tokio::io::split(client);
    let both = async { tokio::try_join!(pass_input(from_client, &world), pass_output(&world, to_client)) };
    tokio::select! {
        outcome = both => outcome.map(drop),
        () = outstay(&world, linger) => Ok(()),
    }
}

/// It reads on after the world has gone, since closing a socket with unread input can destroy the farewell.
async fn pass_input(mut client: impl AsyncRead + Unpin, world: &UnixStream) -> io::Result<()> {
    let mut buffer = [0; INPUT_BYTES];
    loop {
        let mut rest = match client.read(&mut buffer).await {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
            Ok(0) | Err(_) => break,
            Ok(count) => &buffer[..count],
        };
        while !rest.is_empty() {
            let write = || socket2::SockRef::from(world).send_with_flags(rest, libc::MSG_NOSIGNAL);
            rest = world.async_io(Interest::WRITABLE, write).await.map_or(&[], |count| &rest[count..]);
        }
    }
    let _ = socket2::SockRef::from(world).shutdown(std::net::Shutdown::Write);
    Ok(())
}

async fn pass_output(world: &UnixStream, mut client: impl AsyncWrite + Unpin) -> io::Result<()> {
    let mut output = Vec::new();
    loop {
        // A WebSocket sends its pings as it is flushed.
        let flush_for_ever = poll_fn(|context| match Pin::new(&mut client).poll_flush(context) {
            Poll::Ready(Err(error)) => Poll::Ready(error),
            _ => Poll::Pending,
        });
        let is_holding_back = !output.is_empty();
        let count = tokio::select! {
            count = read_more(world, &mut output) => Some(count),
            error = flush_for_ever => return Err(error),
            () = sleep(CHARACTER_WAIT), if is_holding_back => None,
        };
        let length = if matches!(count, Some(1..)) { whole_length(&output) } else { output.len() };
        client.write_all(&output[..length]).await?;
        output.drain(..length);
        output.shrink_to(KEPT_BYTES);
        if count == Some(0) {
            return client.shutdown().await;
        }
    }
}

/// Gives 0 at the end, which a failure also is.
async fn read_more(world: &UnixStream, output: &mut Vec<u8>) -> usize {
    let read = || {
        // On the stack, so that an idle connection holds no buffer.
        let mut space = [std::mem::MaybeUninit::uninit(); OUTPUT_BYTES];
        let ((bytes, _), _) =
            rustix::net::recv(world, &mut space[output.len()..], rustix::net::RecvFlags::empty())?;
        output.extend_from_slice(bytes);
        Ok(bytes.len())
    };
    world.async_io(Interest::READABLE, read).await.unwrap_or(0)
}

/// Each write becomes a WebSocket message, which is text only if it is whole UTF-8, and which some clients take
/// for whole lines. The socket between the processes may have cut the output anywhere.
fn whole_length(output: &[u8]) -> usize {
    if output.len() == OUTPUT_BYTES
        && let Some(line_end) = memchr::memrchr(b'\n', output)
    {
        return line_end + 1;
    }
    match str::from_utf8(output) {
        Err(error) if error.error_len().is_none() => error.valid_up_to(),
        _ => output.len(),
    }
}

/// Ends `linger` after the world has closed its side, even if the client has stopped reading.
async fn outstay(world: &UnixStream, linger: Duration) {
    while let Ok(ready) = world.ready(Interest::READABLE).await
        && !ready.is_read_closed()
    {
        // Unread output keeps it ready. Until that is read, the end can only be looked for now and then.
        sleep(linger).await;
    }
    sleep(linger).await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_is_not_cut_inside_a_character_or_needlessly_inside_a_line() {
        assert_eq!(whole_length("prompt> ".as_bytes()), 8);
        assert_eq!(whole_length(&"né".as_bytes()[..2]), 1);
        assert_eq!(whole_length(b"\xff\xfb\x01"), 3);
        let full = [&b"one\r\n"[..], &[b'x'; OUTPUT_BYTES - 5]].concat();
        assert_eq!(whole_length(&full), 5);
    }
}
