//! Messages that carry open descriptors to another process, over a Unix socket.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};

use rustix::io::retry_on_intr;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

/// Linux takes no more with one call.
pub const MOST_AT_ONCE: usize = 253;
const CONTROL_BYTES: usize = rustix::cmsg_space!(ScmRights(MOST_AT_ONCE));

/// The descriptors that go with a message, which refers to each by its place here. Their owners must keep them
/// open until it is sent: copies would double the number in use, which is near the limit on a full server.
#[derive(Default)]
pub struct Outgoing(pub Vec<RawFd>);

impl Outgoing {
    pub fn add(&mut self, descriptor: RawFd) -> usize {
        self.0.push(descriptor);
        self.0.len() - 1
    }
}

/// The descriptors that came with a message. Those that nobody takes are closed with it.
#[derive(Default)]
pub struct Incoming(Vec<Option<OwnedFd>>);

impl Incoming {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn take(&mut self, place: usize) -> io::Result<OwnedFd> {
        let taken = self.0.get_mut(place).and_then(Option::take);
        taken.ok_or_else(|| io::Error::other(format!("descriptor {place} was not handed over")))
    }
}

/// One `sendmsg`, of a datagram or of a single byte.
pub fn send(socket: impl AsFd, bytes: &[u8], descriptors: &[RawFd]) -> io::Result<()> {
    // SAFETY: they are open, as `Outgoing` requires, and the kernel only takes new references to them.
    let borrowed: Vec<_> = descriptors.iter().map(|&raw| unsafe { BorrowedFd::borrow_raw(raw) }).collect();
    let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !borrowed.is_empty() && !control.push(SendAncillaryMessage::ScmRights(&borrowed)) {
        return Err(io::Error::other("too many descriptors for one message"));
    }
    retry_on_intr(|| sendmsg(&socket, &[IoSlice::new(bytes)], &mut control, SendFlags::NOSIGNAL))?;
    Ok(())
}

/// One `recvmsg`. Returns how many bytes came.
pub fn receive(socket: impl AsFd, bytes: &mut [u8], descriptors: &mut Incoming) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let mut buffers = [IoSliceMut::new(bytes)];
    let received = retry_on_intr(|| recvmsg(&socket, &mut buffers, &mut control, RecvFlags::CMSG_CLOEXEC))?;
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(arrived) = message {
            descriptors.0.extend(arrived.map(Some));
        }
    }
    if received.flags.contains(ReturnFlags::CTRUNC) {
        return Err(io::Error::other("the limit on open files is too low to take over the connections"));
    }
    Ok(received.bytes)
}
