//! Waits for sockets and for the next step at once. Epoll's own timeout is a millisecond coarse, which would be
//! added to every latency, so a timer is among the descriptors.

use std::io;
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, Event, EventData, EventFlags};
use rustix::io::Errno;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create, timerfd_settime,
};

const TIMER: u64 = u64::MAX;
/// Sending waits while these are read.
const MAX_READY: usize = 64;

pub struct Poller {
    epoll: OwnedFd,
    timer: OwnedFd,
    events: Vec<Event>,
}

impl Poller {
    pub fn new() -> io::Result<Poller> {
        let epoll = epoll::create(CreateFlags::CLOEXEC)?;
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        epoll::add(&epoll, &timer, EventData::new_u64(TIMER), EventFlags::IN)?;
        Ok(Poller { epoll, timer, events: Vec::with_capacity(MAX_READY) })
    }

    /// It is watched until it is closed.
    pub fn watch(&self, stream: &TcpStream, token: u64) -> io::Result<()> {
        Ok(epoll::add(&self.epoll, stream, EventData::new_u64(token), EventFlags::IN)?)
    }

    pub fn watch_for_room(&self, stream: &TcpStream, token: u64, is_wanted: bool) -> io::Result<()> {
        let flags = if is_wanted { EventFlags::IN | EventFlags::OUT } else { EventFlags::IN };
        Ok(epoll::modify(&self.epoll, stream, EventData::new_u64(token), flags)?)
    }

    /// Gives the tokens of the sockets that are ready.
    pub fn wait(&mut self, at_most: Duration) -> io::Result<Vec<u64>> {
        // A time of zero would stop the timer. Setting it also clears its last expiry.
        let it_value = at_most.max(Duration::from_nanos(1)).try_into().map_err(io::Error::other)?;
        let setting = Itimerspec { it_interval: Timespec::default(), it_value };
        timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &setting)?;
        self.events.clear();
        match epoll::wait(&self.epoll, spare_capacity(&mut self.events), None) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(self.events.iter().map(|event| event.data.u64()).filter(|&token| token != TIMER).collect())
    }
}
