//! Output that waits for one client, and the rule for what is lost when it does not read.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use stampede_connections::{WhenFull, latin1};

/// The old servers write to the socket in mid-task when their queue fills, so the kernel's buffer adds to
/// their limit. Our writes happen on another thread; this stands in for that buffer until one is refused.
const BURST_ALLOWANCE: usize = 4 << 20;

/// The writer takes whole messages up to about this size. The rest stay where they can still be dropped.
const BATCH_SIZE: usize = 32 << 10;

const KEPT_BYTES: usize = 2048;
const KEPT_MESSAGES: usize = 64;

#[derive(Default)]
pub struct Outbox {
    bytes: VecDeque<u8>,
    message_lengths: VecDeque<usize>,
    /// The rest of what the socket took only a part of. It is no longer among the messages, so it is never dropped.
    begun: Vec<u8>,
    lost_messages: usize,
    /// Bytes that the writer has taken and the socket has not.
    unwritten: usize,
    stalled: bool,
}

/// An [`Outbox`] on its way to another process.
#[derive(Serialize, Deserialize)]
pub struct OutboxRecord {
    #[serde(with = "latin1")]
    begun: Vec<u8>,
    #[serde(with = "latin1")]
    messages: Vec<u8>,
    message_lengths: VecDeque<usize>,
    lost_messages: usize,
    stalled: bool,
}

impl From<OutboxRecord> for Outbox {
    fn from(OutboxRecord { begun, messages, message_lengths, lost_messages, stalled }: OutboxRecord) -> Self {
        Self { bytes: messages.into(), message_lengths, begun, lost_messages, unwritten: 0, stalled }
    }
}

impl Outbox {
    /// `unwritten` is what the writer has taken and the socket has not.
    pub fn record(&self, unwritten: &[u8]) -> OutboxRecord {
        OutboxRecord {
            begun: [unwritten, &self.begun].concat(),
            messages: self.bytes.clone().into(),
            message_lengths: self.message_lengths.clone(),
            lost_messages: self.lost_messages,
            stalled: self.stalled,
        }
    }

    pub fn buffered_length(&self) -> usize {
        self.bytes.len() + self.begun.len() + self.unwritten
    }

    /// Whether the writer should start without waiting for the running task to end.
    pub fn is_bursting(&self, limit: usize) -> bool {
        !self.stalled && self.buffered_length() > limit
    }

    /// Queues `text` and `ending` as one message. Returns false if it was refused.
    pub fn push(&mut self, text: &[u8], ending: &[u8], limit: usize, when_full: WhenFull) -> bool {
        let length = text.len() + ending.len();
        if length == 0 {
            return true;
        }
        let limit = if self.stalled { limit } else { limit.saturating_add(BURST_ALLOWANCE) };
        while self.buffered_length() > 0 && self.buffered_length() + length > limit {
            if when_full == WhenFull::Refuse {
                return false;
            }
            let Some(oldest) = self.message_lengths.pop_front() else { break };
            self.bytes.drain(..oldest);
            self.lost_messages += 1;
        }
        self.bytes.extend(text);
        self.bytes.extend(ending);
        self.message_lengths.push_back(length);
        true
    }

    /// Replaces `batch` with the next bytes to write, which may be none.
    pub fn take_batch(&mut self, batch: &mut Vec<u8>) {
        batch.clear();
        batch.shrink_to(KEPT_BYTES);
        batch.extend(std::mem::take(&mut self.begun));
        if self.lost_messages > 0 {
            batch.extend(overflow_notice(std::mem::take(&mut self.lost_messages)).bytes());
        }
        let mut length = 0;
        while length < BATCH_SIZE
            && let Some(next) = self.message_lengths.pop_front()
        {
            length += next;
        }
        let (front, back) = self.bytes.as_slices();
        let from_front = length.min(front.len());
        batch.extend_from_slice(&front[..from_front]);
        batch.extend_from_slice(&back[..length - from_front]);
        self.bytes.drain(..length);
        if self.bytes.is_empty() {
            self.bytes.shrink_to(KEPT_BYTES);
            self.message_lengths.shrink_to(KEPT_MESSAGES);
        }
        self.unwritten = batch.len();
    }

    /// Gives all the output to `write`, unless the writer has some or it is long. Says whether that took it all.
    pub fn offer(&mut self, write: impl FnOnce(&[u8]) -> usize) -> bool {
        if self.buffered_length() > self.bytes.len().min(BATCH_SIZE) || self.lost_messages > 0 {
            return false;
        }
        let bytes = self.bytes.make_contiguous();
        self.begun = bytes[write(bytes)..].to_vec();
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_BYTES);
        self.message_lengths.clear();
        self.message_lengths.shrink_to(KEPT_MESSAGES);
        self.begun.is_empty()
    }

    /// Records that the socket took the whole batch.
    pub fn note_written(&mut self) {
        self.unwritten = 0;
        self.stalled = false;
    }

    /// Records that the socket took all but `unwritten` bytes of the batch, and will take no more for now.
    pub fn note_stall(&mut self, unwritten: usize) {
        self.unwritten = unwritten;
        self.stalled = true;
    }
}

fn overflow_notice(lost: usize) -> String {
    let (noun, verb) = if lost == 1 { ("line", "has") } else { ("lines", "have") };
    format!("\r\n>> Network buffer overflow: {lost} {noun} of output to you {verb} been lost <<\r\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(outbox: &mut Outbox) -> String {
        let mut batch = Vec::new();
        outbox.take_batch(&mut batch);
        String::from_utf8(batch).unwrap()
    }

    #[test]
    fn what_a_socket_leaves_of_an_offer_goes_next() {
        let mut outbox = Outbox::default();
        outbox.push(b"one", b"\n", 100, WhenFull::Refuse);
        assert!(!outbox.offer(|_| 2));
        outbox.push(b"two", b"\n", 100, WhenFull::Refuse);
        assert!(!outbox.offer(|_| panic!("that would overtake the rest")));
        assert_eq!(take(&mut outbox), "e\ntwo\n");
        outbox.push(b"three", b"\n", 100, WhenFull::Refuse);
        assert!(!outbox.offer(|_| panic!("that would overtake the writer")));
        outbox.note_written();
        assert!(outbox.offer(<[u8]>::len));
        assert_eq!(outbox.buffered_length(), 0);
    }

    #[test]
    fn a_burst_to_a_reading_client_loses_nothing() {
        let mut outbox = Outbox::default();
        let lines: Vec<String> = (0..20_000).map(|number| format!("line {number}\n")).collect();
        for line in &lines {
            assert!(outbox.push(line.as_bytes(), b"", 100, WhenFull::Refuse));
        }
        let batches = std::iter::repeat_with(|| take(&mut outbox)).take_while(|batch| !batch.is_empty());
        assert_eq!(batches.collect::<String>(), lines.concat());
        assert_eq!(outbox.buffered_length(), 0);
    }

    #[test]
    fn a_stalled_client_loses_its_oldest_lines_and_is_told() {
        let mut outbox = Outbox::default();
        outbox.note_stall(2);
        for line in ["one", "two", "six", "ten"] {
            assert!(outbox.push(line.as_bytes(), b"\n", 10, WhenFull::DropOldest));
        }
        assert!(!outbox.push(b"more", b"\n", 10, WhenFull::Refuse));
        assert_eq!(outbox.buffered_length(), 10);
        assert_eq!(
            take(&mut outbox),
            "\r\n>> Network buffer overflow: 2 lines of output to you have been lost <<\r\nsix\nten\n"
        );
    }

    #[test]
    fn a_message_longer_than_the_limit_still_goes_out() {
        let mut outbox = Outbox::default();
        outbox.note_stall(0);
        assert!(outbox.push(b"a long line", b"", 4, WhenFull::Refuse));
        assert_eq!(take(&mut outbox), "a long line");
    }
}
