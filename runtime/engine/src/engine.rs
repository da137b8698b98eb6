//! The server's state, in one place.

use std::ops::{Deref, DerefMut};

use stampede_connections::{Frontend, ObjectMatcher};
use stampede_tasks::Clock;
use stampede_tasks::records::Waiting;
use stampede_value::{ObjId, Str, remains};
use stampede_vm::{Builtin, Vm};
use stampede_world::World;

use crate::host::Host;
use crate::spells::Spells;

/// A world that can be run. It is the only thing that starts MOO code, and does so only between tasks.
pub struct Engine {
    pub vm: Vm,
    /// The tasks, connections, files, databases and caches. They are one struct, apart from the VM, so that
    /// the VM can borrow them all for a turn.
    pub host: Host,
    /// What was loaded and cannot run here. Every dump gets it back unchanged.
    pub carried: Waiting,
    /// The players and listeners of the connections that were open when the world was saved.
    pub lost_connections: Vec<(ObjId, ObjId)>,
    pub(crate) spells: Spells,
    /// The world was in play in another process until now, and has had its `server_started` there.
    pub(crate) is_taken_over: bool,
    pub(crate) matcher: ObjectMatcher,
    /// Every command needs this name, so it is made and hashed once.
    pub(crate) do_command: Str,
}

impl Engine {
    /// Make it on the thread that will run it. No MOO code runs yet.
    pub fn new(world: World, builtins: Vec<Builtin>, frontend: Box<dyn Frontend>, clock: Clock) -> Engine {
        remains::allow(true);
        let mut host = Host::new(world.dialect(), frontend, clock);
        let mut vm = Vm::new(world, builtins);
        host.load_server_options(&mut vm);
        Engine {
            vm,
            host,
            carried: Waiting::default(),
            lost_connections: Vec::new(),
            spells: Spells::new(),
            is_taken_over: false,
            matcher: ObjectMatcher::default(),
            do_command: Str::new("do_command"),
        }
    }
}

/// The `stampede` library's `boot` functions were released giving a VM, so what they give still serves as one.
impl Deref for Engine {
    type Target = Vm;

    fn deref(&self) -> &Vm {
        &self.vm
    }
}

impl DerefMut for Engine {
    fn deref_mut(&mut self) -> &mut Vm {
        &mut self.vm
    }
}
