//! The compile thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};

use stampede_vm::tier::{Compiled, Compiler, Request};

use crate::JitOptions;
use crate::emit::Emitter;

pub struct Worker {
    only: Vec<String>,
    latency: Option<u32>,
    /// Since the last result was handed over.
    looks: u32,
    requests: Sender<(u64, Request)>,
    results: Receiver<(u64, Option<Compiled>)>,
}

impl Worker {
    pub fn start(options: JitOptions) -> Result<Worker, String> {
        let ((requests, inbox), (outbox, results)) = (channel::<(u64, Request)>(), channel());
        let only = options.only.clone();
        let latency = options.latency;
        let mut emitter = Emitter::new(options)?;
        let work = move || {
            let mut has_complained = false;
            for (ticket, request) in inbox {
                let compiled =
                    catch_unwind(AssertUnwindSafe(|| emitter.compile(&request))).unwrap_or_else(|_| {
                        emitter.reset();
                        Err("the compiler panicked".into())
                    });
                // The causes that persist, such as refused executable memory, would fill the log.
                if let Err(cause) = &compiled
                    && !std::mem::replace(&mut has_complained, true)
                {
                    tracing::error!(
                        "JIT: {} will be interpreted, because {cause}",
                        request.verbs[0].label.escape_debug()
                    );
                }
                has_complained &= compiled.is_err();
                if outbox.send((ticket, compiled.ok().flatten())).is_err() {
                    break;
                }
            }
        };
        let thread = std::thread::Builder::new().name("compiler".into()).stack_size(64 << 20);
        thread.spawn(work).map_err(|error| format!("its thread did not start: {error}"))?;
        Ok(Worker { only, latency, looks: 0, requests, results })
    }
}

// SAFETY: the thread translates each request, and sends the result back with its ticket.
unsafe impl Compiler for Worker {
    fn accepts(&self, verb: &str) -> bool {
        let (object, names) = verb.split_once(':').unwrap_or_default();
        let is_named = |wanted: &String| {
            let name = wanted.strip_prefix(object).and_then(|rest| rest.strip_prefix(':'));
            name.is_some_and(|name| {
                names.split(' ').any(|own| own.replace('*', "").eq_ignore_ascii_case(name))
            })
        };
        self.only.is_empty() || self.only.iter().any(|wanted| wanted == verb || is_named(wanted))
    }

    fn submit(&mut self, ticket: u64, request: Request) {
        // The thread outlives this sender, so the only failure is one that leaves the verb interpreted.
        let _ = self.requests.send((ticket, request));
    }

    fn collect(&mut self, wait: bool) -> Option<(u64, Option<Compiled>)> {
        self.looks = self.looks.saturating_add(1);
        let result = match self.latency {
            Some(latency) if !wait && self.looks < latency => None,
            None if !wait => self.results.try_recv().ok(),
            _ => self.results.recv().ok(),
        }?;
        self.looks = 0;
        Some(result)
    }
}
