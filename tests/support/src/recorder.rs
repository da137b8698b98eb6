//! A front end that only writes down what it is asked.

use std::collections::{HashMap, HashSet};

use stampede_connections::{ConnectionId, Frontend, ListenRequest, Listening, Refusal, WhenFull};

#[derive(Default)]
pub struct Recorder {
    pub output: HashMap<ConnectionId, Vec<u8>>,
    pub closed: HashSet<ConnectionId>,
    pub paused: HashSet<ConnectionId>,
    pub shutdown: Option<String>,
}

impl Frontend for Recorder {
    fn send(&mut self, id: ConnectionId, text: &[u8], ending: &[u8], _: usize, _: WhenFull) -> bool {
        assert!(!self.closed.contains(&id), "output after closing");
        self.output.entry(id).or_default().extend([text, ending].concat());
        true
    }

    fn set_paused(&mut self, id: ConnectionId, paused: bool) {
        assert!(if paused { self.paused.insert(id) } else { self.paused.remove(&id) });
    }

    fn close(&mut self, id: ConnectionId) {
        assert!(self.closed.insert(id), "closed twice");
    }

    fn listen(&mut self, request: &ListenRequest) -> Result<Listening, Refusal> {
        let address = ([127, 0, 0, 1], request.port).into();
        Ok(Listening { id: request.port.into(), address, name: "localhost".into(), tls: false })
    }

    fn name_resolver(&self) -> fn(std::net::IpAddr) -> Option<String> {
        |address| Some(format!("host-at-{address}"))
    }

    fn task_panicked(&mut self, cause: &str) {
        panic!("a task panicked: {cause}");
    }

    fn request_shutdown(&mut self, message: String, _: bool) {
        self.shutdown = Some(message);
    }
}
