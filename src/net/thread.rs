//! The network thread, and what its tasks share.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Waker;
use std::time::{Duration, Instant};
use std::{fmt, io};

use stampede_connections::ConnectionId;
use tokio::runtime::{Builder, Handle};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::admission::Admission;
use super::inbox::{Inbox, Wakeup};
use super::link::{Link, Pump, Transport};
use super::names::{BLOCKING_THREADS, Names};
use super::{ClientOptions, WorldSettings, lock};

/// How long the process waits at exit for clients to take their last output.
const FAREWELL: Duration = Duration::from_millis(250);

const COMPLAINTS_PER_PERIOD: u32 = 20;
const COMPLAINT_PERIOD: Duration = Duration::from_secs(60);

pub struct Shared {
    pub inbox: Inbox,
    pub options: ClientOptions,
    pub admission: Admission,
    names: Names,
    pub settings: Mutex<WorldSettings>,
    /// When the current period began, and how many there have been in it.
    complaints: Mutex<(Instant, u32)>,
    pub last_connection: AtomicU64,
    running_pumps: AtomicUsize,
}

impl Shared {
    pub fn new_link(&self) -> (ConnectionId, Arc<Link>) {
        (self.last_connection.fetch_add(1, Ordering::Relaxed) + 1, Arc::default())
    }

    /// Serves a connection to its end.
    pub async fn pump(&self, id: ConnectionId, link: &Link, transport: Transport) {
        self.running_pumps.fetch_add(1, Ordering::Relaxed);
        Pump::new(id, link, &self.inbox, transport).run().await;
        self.running_pumps.fetch_sub(1, Ordering::Relaxed);
    }

    /// Whether no client is being served, even with a handshake.
    pub fn is_idle(&self) -> bool {
        self.running_pumps.load(Ordering::Relaxed) == 0 && self.admission.is_empty()
    }

    /// Logs trouble that strangers can cause at will, but not so often that they can fill the disk.
    pub fn complain(&self, message: fmt::Arguments) {
        let (since, count) = &mut *lock(&self.complaints);
        if since.elapsed() > COMPLAINT_PERIOD {
            (*since, *count) = (Instant::now(), 0);
        }
        *count = count.saturating_add(1);
        if *count <= COMPLAINTS_PER_PERIOD {
            tracing::error!("{message}");
        } else if *count == COMPLAINTS_PER_PERIOD + 1 {
            tracing::error!("NETWORK: No more trouble with clients will be logged this minute");
        }
    }

    /// The host name of `address`, or its digits.
    pub async fn name_of(&self, address: IpAddr) -> String {
        let timeout = lock(&self.settings).name_lookup_timeout;
        match timeout {
            Some(timeout) => Box::pin(self.names.look_up(address, timeout)).await,
            None => address.to_string(),
        }
    }
}

pub struct NetworkThread {
    shared: Arc<Shared>,
    runtime: Handle,
    /// Bounded in effect: a pump's waker is taken from it, so it is in here at most once.
    wake_queue: Option<UnboundedSender<Vec<Waker>>>,
    ended: mpsc::Receiver<()>,
}

/// The network thread stands still until this is dropped.
pub struct Frozen {
    _thaw: mpsc::Sender<()>,
}

impl NetworkThread {
    pub fn start(options: ClientOptions) -> io::Result<Self> {
        let runtime =
            Builder::new_current_thread().enable_all().max_blocking_threads(BLOCKING_THREADS).build()?;
        let shared = Arc::new(Shared {
            inbox: Inbox::for_this_thread(),
            admission: Admission::new(&options),
            options,
            complaints: Mutex::new((Instant::now(), 0)),
            names: Names::default(),
            settings: Mutex::default(),
            last_connection: AtomicU64::new(0),
            running_pumps: AtomicUsize::new(0),
        });
        let (wake_queue, batches) = unbounded_channel();
        let (handle, dispatcher) =
            (runtime.handle().clone(), runtime.spawn(dispatch(batches, shared.clone())));
        let (running, ended) = mpsc::channel();
        std::thread::Builder::new().name("network".into()).spawn(move || {
            let _ = runtime.block_on(dispatcher);
            runtime.shutdown_background();
            drop(running);
        })?;
        Ok(Self { shared, runtime: handle, wake_queue: Some(wake_queue), ended })
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    pub fn runtime(&self) -> &Handle {
        &self.runtime
    }

    /// Waking each pump from the VM thread would cost a system call apiece.
    pub fn wake(&self, pumps: Vec<Waker>) {
        if let Some(queue) = &self.wake_queue {
            let _ = queue.send(pumps);
        }
    }

    /// Runs `work` on the network thread and waits for its result.
    pub fn wait_for<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let (sender, outcome) = mpsc::channel();
        self.runtime.spawn(async move { sender.send(work.await).ok() });
        outcome.recv().map_err(io::Error::other)
    }

    /// Stops the thread between two polls, once it has started all the tasks that were given to it before.
    pub fn freeze(&self) -> io::Result<Frozen> {
        let (confirm, confirmed) = mpsc::channel();
        let (thaw, thawed) = mpsc::channel::<()>();
        self.runtime.spawn(async move {
            let _ = confirm.send(());
            let _ = thawed.recv();
        });
        confirmed.recv().map_err(io::Error::other)?;
        Ok(Frozen { _thaw: thaw })
    }

    pub fn catch_signal(&self, number: libc::c_int) -> io::Result<()> {
        let _context = self.runtime.enter();
        let (mut arrivals, shared) = (signal(SignalKind::from_raw(number))?, self.shared.clone());
        self.runtime.spawn(async move {
            while arrivals.recv().await.is_some() {
                shared.inbox.post(Wakeup::Signal(number));
            }
        });
        Ok(())
    }

    pub fn stop(&mut self) {
        self.wake_queue = None;
        // Not a join: after a fault, the thread may never end.
        let _ = self.ended.recv_timeout(2 * FAREWELL);
    }
}

async fn dispatch(mut batches: UnboundedReceiver<Vec<Waker>>, shared: Arc<Shared>) {
    while let Some(pumps) = batches.recv().await {
        pumps.into_iter().for_each(Waker::wake);
    }
    let deadline = Instant::now() + FAREWELL;
    while shared.running_pumps.load(Ordering::Relaxed) > 0 && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}
