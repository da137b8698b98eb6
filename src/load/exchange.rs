//! Typing some lines, and telling when the server has taken them.
//!
//! A command ends with the line that `SUFFIX` asks for, but a line that a prompt takes ends with nothing, and so
//! would any marker sent after it. The one line that no prompt takes is `.flush`, which the server answers as it
//! arrives, with a list of the lines still waiting. So when a suffix is late, we flush. If nothing was waiting, a
//! prompt took the line. Otherwise the server is only busy, and what it dropped is sent again, so that each line
//! runs exactly once. This is why a player has only one exchange under way at a time.
//!
//! Waiting to flush is slow and cannot be timed. Once the answers to a prompt are known, they are sent together
//! with a fence after them, which the server reaches when it has taken them all.

use std::time::{Duration, Instant};

use tokio::time::timeout_at;

use super::connection::{Connection, FLUSH, Signal};

/// How often a long wait looks again at how patient it should be.
const REVIEW_INTERVAL: Duration = Duration::from_millis(500);

pub enum Ending {
    /// The suffix or the fence came then. `has_commands` if some line before the fence ran as a command.
    Signalled { at: Instant, round_trip: Duration, has_commands: bool },
    /// A prompt took everything, and may want more.
    Swallowed,
}

pub struct Exchange<'a> {
    /// Whole lines, with the fence if there is one.
    pub text: &'a [u8],
    pub fence: Option<u64>,
    pub can_flush: bool,
}

impl Exchange<'_> {
    /// Gives the ending, and the reply if that showed a failure. `patience` may change while it is waited out.
    pub async fn make(
        &self,
        connection: &mut Connection,
        patience: impl Fn() -> Duration,
    ) -> anyhow::Result<(Ending, Option<Vec<String>>)> {
        connection.send(self.text).await?;
        let mut sent = Instant::now();
        let mut least_patience = Duration::ZERO;
        let mut is_flushing = false;
        let mut has_commands = false;
        let mut at_fence = None;
        let mut ended = None;
        loop {
            let signal = if is_flushing {
                connection.next_signal().await?
            } else {
                match signal_in_time(connection, || sent + patience().max(least_patience)).await {
                    Some(signal) => signal?,
                    None if self.can_flush => {
                        connection.send(FLUSH).await?;
                        least_patience = 2 * sent.elapsed();
                        is_flushing = true;
                        continue;
                    }
                    None => break,
                }
            };
            let mut end_now = || {
                let ending =
                    Ending::Signalled { round_trip: sent.elapsed(), at: Instant::now(), has_commands };
                (ending, connection.reply.take_failure())
            };
            match signal {
                Signal::Fence(number) if self.fence == Some(number) => at_fence = Some(end_now()),
                Signal::Suffix if self.fence.is_some() && at_fence.is_none() => has_commands = true,
                Signal::Suffix if ended.is_none() => {
                    ended = Some(at_fence.take().unwrap_or_else(end_now));
                    if !is_flushing {
                        break;
                    }
                }
                // The world has taken the flush command away since the login, and it ran as any other.
                Signal::Suffix => break,
                Signal::Flushed(count) if is_flushing && (count == 0 || ended.is_some()) => break,
                Signal::Flushed(count) if is_flushing => {
                    connection.send(last_lines(self.text, count)).await?;
                    sent = Instant::now();
                    is_flushing = false;
                }
                _ => {}
            }
        }
        Ok(ended.unwrap_or_else(|| (Ending::Swallowed, connection.reply.take_failure())))
    }
}

async fn signal_in_time(
    connection: &mut Connection,
    deadline: impl Fn() -> Instant,
) -> Option<anyhow::Result<Signal>> {
    loop {
        let review = deadline().min(Instant::now() + REVIEW_INTERVAL);
        let signal = timeout_at(review.into(), connection.next_signal()).await.ok();
        if signal.is_some() || Instant::now() >= deadline() {
            return signal;
        }
    }
}

fn last_lines(text: &[u8], count: usize) -> &[u8] {
    &text[memchr::memrchr_iter(b'\n', text).nth(count).map_or(0, |end| end + 1)..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_was_dropped_is_sent_again() {
        let again = [1, 2, 3].map(|count| last_lines(b"a\r\nb\r\n", count));
        assert_eq!(again, ["b\r\n", "a\r\nb\r\n", "a\r\nb\r\n"].map(str::as_bytes));
    }
}
