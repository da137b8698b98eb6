//! All the connections of one run.

use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use super::cast::Cast;
use super::link::{Link, Request};
use super::poller::Poller;
use super::script::{Deed, LOGIN_KIND, Step};
use super::tally::Tally;
use crate::rig::{Process, SideDoor};

/// The old servers queue five connections, and the system retries a sixth only after a second. So no more than this
/// are offered at once, and the rest wait here, which counts in their latency.
const MAX_UNACCEPTED: usize = 4;
const CONNECT_PATIENCE: Duration = Duration::from_secs(2);
const READ_BYTES: usize = 1 << 16;

#[derive(Default)]
struct Member {
    link: Link,
    copy: usize,
    role: Option<usize>,
    is_offered: bool,
    is_accepted: bool,
    is_playing: bool,
    has_failed_login: bool,
    awaits_room: bool,
    /// It closes once its lines are answered.
    is_leaving: bool,
}

/// What has become of a connection that is open in the recording.
enum Fate {
    Member(u64),
    /// The server closed it. That is as recorded, after `@quit` for one, unless there is more to type.
    Closed,
    /// It is counted as refused or closed, and its lines are lost.
    Lost,
}

pub struct Crowd {
    address: SocketAddr,
    door: SideDoor,
    cast: Cast,
    poller: Poller,
    /// By copy and recorded connection.
    fates: HashMap<(usize, u64), Fate>,
    /// By token, each with its key in `fates`.
    members: HashMap<u64, ((usize, u64), Member)>,
    last_token: u64,
    outside: VecDeque<u64>,
    unaccepted: usize,
    buffer: Vec<u8>,
    pub tally: Tally,
}

/// What is waiting for the server.
pub struct Backlog {
    pub lines: usize,
    pub unsent_bytes: usize,
}

impl Crowd {
    pub fn new(server: &Process, cast: Cast) -> io::Result<Crowd> {
        Ok(Crowd {
            address: (Ipv4Addr::LOCALHOST, server.port()).into(),
            door: server.door().clone(),
            cast,
            poller: Poller::new()?,
            fates: HashMap::new(),
            members: HashMap::new(),
            last_token: 0,
            outside: VecDeque::new(),
            unaccepted: 0,
            buffer: vec![0; READ_BYTES],
            tally: Tally::default(),
        })
    }

    pub fn take(&mut self, step: &Step, copy: usize, due: Instant) -> anyhow::Result<()> {
        let key = (copy, step.connection);
        match step.deed {
            Deed::Open => {
                self.last_token += 1;
                let member = Member { link: Link::new(&self.door), copy, ..Member::default() };
                self.members.insert(self.last_token, (key, member));
                self.fates.insert(key, Fate::Member(self.last_token));
                self.outside.push_back(self.last_token);
            }
            Deed::LogIn { role } => {
                let line = self.cast.login_line(&self.door, copy, role)?;
                self.send(key, &line, LOGIN_KIND, due, Some(role))?;
            }
            Deed::Type { ref line, kind } => self.send(key, line, kind, due, None)?,
            Deed::Close => self.leave(key)?,
        }
        Ok(())
    }

    fn send(
        &mut self,
        key: (usize, u64),
        line: &[u8],
        kind: usize,
        due: Instant,
        role: Option<usize>,
    ) -> io::Result<()> {
        let Some(fate) = self.fates.get_mut(&key) else { return Ok(()) };
        self.tally.lines += 1;
        if let Fate::Member(token) = *fate
            && let Some((_, member)) = self.members.get_mut(&token)
        {
            member.link.queue(&self.door, line, Request { due, kind, needs_player: member.role.is_some() });
            member.role = role.or(member.role);
            return self.attend_to(token);
        }
        self.tally.closed += u64::from(matches!(fate, Fate::Closed));
        self.tally.unanswered += 1;
        *fate = Fate::Lost;
        Ok(())
    }

    fn leave(&mut self, key: (usize, u64)) -> io::Result<()> {
        if let Some(Fate::Member(token)) = self.fates.remove(&key)
            && let Some((_, member)) = self.members.get_mut(&token)
        {
            member.is_leaving = true;
            self.attend_to(token)?;
        }
        Ok(())
    }

    /// Sends what a member has to send, or lets it go if it is done.
    fn attend_to(&mut self, token: u64) -> io::Result<()> {
        let Some((_, member)) = self.members.get_mut(&token) else { return Ok(()) };
        if member.is_leaving && member.is_accepted && member.link.unanswered() == 0 {
            self.remove(token);
            return Ok(());
        }
        member.link.flush();
        let needs_room = member.link.unsent_bytes() > 0;
        if let Some(stream) = &member.link.stream
            && std::mem::replace(&mut member.awaits_room, needs_room) != needs_room
        {
            self.poller.watch_for_room(stream, token, needs_room)?;
        }
        Ok(())
    }

    fn remove(&mut self, token: u64) -> Option<((usize, u64), Member)> {
        let (key, member) = self.members.remove(&token)?;
        self.unaccepted -= usize::from(member.is_offered);
        self.tally.players -= u64::from(member.is_playing);
        Some((key, member))
    }

    fn closed_by_server(&mut self, token: u64, now: Instant) {
        let Some((key, mut member)) = self.remove(token) else { return };
        // A command that ends the connection is not answered in any other way.
        if member.is_accepted
            && let Some(request) = member.link.abandon_one(now)
        {
            self.tally.answer(request, now);
        }
        let lost = member.link.unanswered() as u64;
        self.tally.unanswered += lost;
        self.tally.refused += u64::from(!member.is_accepted);
        self.tally.closed += u64::from(member.is_accepted && lost > 0);
        if !member.is_leaving {
            self.fates.insert(key, if member.is_accepted && lost == 0 { Fate::Closed } else { Fate::Lost });
        }
    }

    /// An error is this machine's: it has run out of descriptors or ports.
    pub fn let_in(&mut self) -> io::Result<()> {
        use ErrorKind::{ConnectionRefused, ConnectionReset, TimedOut};
        while self.unaccepted < MAX_UNACCEPTED
            && let Some(token) = self.outside.pop_front()
        {
            let stream = match TcpStream::connect_timeout(&self.address, CONNECT_PATIENCE) {
                Err(error) if matches!(error.kind(), ConnectionRefused | ConnectionReset | TimedOut) => {
                    self.closed_by_server(token, Instant::now());
                    break;
                }
                connected => connected?,
            };
            stream.set_nodelay(true)?;
            stream.set_nonblocking(true)?;
            self.poller.watch(&stream, token)?;
            if let Some((_, member)) = self.members.get_mut(&token) {
                member.link.stream = Some(stream);
                member.is_offered = true;
                self.unaccepted += 1;
            }
            self.attend_to(token)?;
        }
        Ok(())
    }

    /// Gives the members that have something to read or room to write.
    pub fn wait(&mut self, at_most: Duration) -> io::Result<Vec<u64>> {
        let can_let_in = self.unaccepted < MAX_UNACCEPTED && !self.outside.is_empty();
        self.poller.wait(if can_let_in { Duration::ZERO } else { at_most })
    }

    pub fn listen_to(&mut self, token: u64) -> io::Result<()> {
        let Crowd { members, tally, cast, .. } = self;
        let Some((_, member)) = members.get_mut(&token) else { return Ok(()) };
        let now = Instant::now();
        let heard = member.link.receive(&self.door, &mut self.buffer, |request, player| {
            if let (Some(player), Some(role), false) = (player, member.role, member.is_playing) {
                member.is_playing = true;
                cast.recognise(member.copy, role, player);
                tally.players += 1;
                tally.most_players = tally.most_players.max(tally.players);
            }
            if request.needs_player && player.is_none() {
                tally.failed_logins += u64::from(!std::mem::replace(&mut member.has_failed_login, true));
                tally.unanswered += 1;
            } else {
                tally.answer(request, now);
            }
        });
        let Ok(has_answer) = heard else {
            self.closed_by_server(token, now);
            return Ok(());
        };
        member.is_accepted |= has_answer;
        self.unaccepted -= usize::from(std::mem::take(&mut member.is_offered));
        self.attend_to(token)
    }

    /// Stops waiting for the lines that were due by then.
    pub fn give_up(&mut self, due_by: Instant) -> Backlog {
        let now = Instant::now();
        let mut backlog = Backlog { lines: 0, unsent_bytes: 0 };
        for (_, member) in self.members.values_mut() {
            while let Some(request) = member.link.abandon_one(due_by) {
                self.tally.give_up(request, now);
            }
            backlog.lines += member.link.unanswered();
            backlog.unsent_bytes += member.link.unsent_bytes();
        }
        backlog
    }
}
