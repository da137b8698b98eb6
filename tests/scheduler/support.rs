use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use stampede::cli::{EngineOptions, JitChoice};
use stampede_tasks::{
    self as tasks, ConnectionId, Ending, Endpoints, Event, Frontend, ListenRequest, Listening, Refusal,
    WhenFull, scheduler,
};
use stampede_value::{Dialect, NOTHING, ObjId, SYSTEM};
use stampede_vm::Vm;
use stampede_world::{Flag, Parents, World};

pub const WIZARD: ObjId = 1;
pub const ALICE: ObjId = 2;
pub const BOB: ObjId = 3;
pub const PORT: u16 = 7777;

/// Nothing in these tests takes this long unless it is stuck.
const PATIENCE: Duration = Duration::from_secs(120);

/// #0 is the system, #1 to #3 are players, #4 is their room and #5 holds the server's options.
const SET_UP: &str = r##"
    for name in ({"server_options", "log", "state"})
      add_property(#0, name, {}, {#1, "rw"});
    endfor
    $server_options = #5;
    for who in ({{#1, "Wizard"}, {#2, "Alice"}, {#3, "Bob"}})
      who[1].name = who[2];
      who[1].programmer = 1;
      move(who[1], #4);
    endfor
"##;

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

pub struct Moo {
    pub vm: Vm,
    options: EngineOptions,
    last_connection: ConnectionId,
}

/// Runs the test in the ToastStunt dialect, interpreted and then compiled.
pub fn in_both_tiers(test: impl Fn(&mut Moo) + Sync) {
    with(Dialect::ToastStunt, &test);
}

/// Runs the test in each dialect, interpreted and then compiled.
pub fn everywhere(test: impl Fn(&mut Moo) + Sync) {
    with(Dialect::ToastStunt, &test);
    with(Dialect::LambdaMoo, &test);
}

fn with(dialect: Dialect, test: &(impl Fn(&mut Moo) + Sync)) {
    for jit in [JitChoice::Off, JitChoice::Eager] {
        let run = || {
            let mut moo = Moo::new(dialect, jit);
            test(&mut moo);
            assert_eq!(moo.vm.jit_stats().refusals, 0);
            Ok(())
        };
        println!("{dialect:?}, JIT {jit:?}");
        stampede::on_vm_thread(run).unwrap();
    }
}

impl Moo {
    pub fn new(dialect: Dialect, jit: JitChoice) -> Moo {
        let mut world = World::new(dialect);
        for owner in [WIZARD, WIZARD, ALICE, BOB, WIZARD, WIZARD] {
            world.create(Parents::from_value(&stampede_value::Value::Obj(NOTHING)).unwrap(), owner).unwrap();
        }
        world.set_flag(WIZARD, Flag::Wizard, true);
        [WIZARD, ALICE, BOB].into_iter().for_each(|player| world.set_flag(player, Flag::Player, true));
        let options = EngineOptions { jit, ..EngineOptions::default() };
        let vm = stampede::engine::boot(world, &options, Box::new(Recorder::default()));
        let mut moo = Moo { vm, options, last_connection: 0 };
        moo.eval(SET_UP);
        moo.verb("#0:do_login_command", r#"return args && args[1] == "connect" ? toobj(args[2]) | 0;"#);
        moo.listen();
        moo
    }

    /// Saves the world, and goes on with what loads from the dump. Gives the dump's text.
    pub fn restart(&mut self) -> String {
        assert_eq!(self.vm.jit_stats().refusals, 0);
        let bytes = stampede_store::dump_to_bytes(&mut self.vm).unwrap();
        let dump = stampede_store::load_bytes(&bytes, "test.db".as_ref(), &Default::default()).unwrap();
        self.vm = stampede::engine::boot_dump(dump, &self.options, Box::new(Recorder::default()));
        self.listen();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub fn listen(&mut self) {
        let request = ListenRequest { port: PORT, ..ListenRequest::default() };
        scheduler(&mut self.vm).listen(&request, SYSTEM, true).unwrap();
    }

    /// The literal that the wizard's program returns, however long it suspends; or its traceback's first line.
    pub fn eval(&mut self, code: &str) -> String {
        self.eval_as(WIZARD, code)
    }

    pub fn eval_as(&mut self, who: ObjId, code: &str) -> String {
        let program =
            tasks::compile(&self.vm, code.as_bytes()).unwrap_or_else(|errors| panic!("{errors:?} in {code}"));
        let mut ending = tasks::run_program(&mut self.vm, program, who, None);
        if ending == Ending::Suspended {
            self.run_until(|moo| scheduler(&mut moo.vm).take_ending().map(|end| ending = end).is_some());
        }
        match ending {
            Ending::Returned(value) => value.to_literal().to_string(),
            Ending::Failed(lines) => lines.first().map_or("killed".into(), ToString::to_string),
            Ending::Suspended => unreachable!(),
        }
    }

    /// Adds a wizard's verb, given as `object:names`, that can be called and takes any arguments as a command.
    pub fn verb(&mut self, name: &str, code: &str) {
        self.command_verb(name, "any any any", code);
    }

    pub fn command_verb(&mut self, name: &str, specifiers: &str, code: &str) {
        let (object, names) = name.split_once(':').unwrap();
        let quoted =
            |parts: Vec<&str>| stampede_value::Value::list(parts.into_iter().map(Into::into)).to_literal();
        let (specifiers, lines) = (quoted(specifiers.split(' ').collect()), quoted(code.lines().collect()));
        let program = format!(
            r#"add_verb({object}, {{#1, "rxd", "{names}"}}, {specifiers});
               return set_verb_code({object}, length(verbs({object})), {lines});"#
        );
        assert_eq!(self.eval(&program), "{}");
    }

    pub fn option(&mut self, name: &str, value: &str) {
        let code = format!(
            r#"`add_property(#5, "{name}", 0, {{#1, "r"}}) ! E_INVARG'; #5.{name} = {value}; load_server_options();"#
        );
        assert_eq!(self.eval(&code), "0");
    }

    /// What `$log` has gathered since the last look.
    pub fn log(&mut self) -> String {
        self.eval("log = $log; $log = {}; return log;")
    }

    /// Runs tasks one at a time, sleeping for timers, until `done`.
    pub fn run_until(&mut self, mut done: impl FnMut(&mut Moo) -> bool) {
        let started = Instant::now();
        while !done(self) {
            assert!(started.elapsed() < PATIENCE, "stuck");
            let wait = tasks::next_wakeup(&self.vm).unwrap_or(Duration::MAX);
            std::thread::park_timeout(wait.min(Duration::from_secs(1)));
            self.step();
        }
    }

    /// Gives one owner one turn.
    pub fn step(&mut self) {
        tasks::run_ready(&mut self.vm, Duration::ZERO);
    }

    /// Runs until nothing is ready.
    pub fn settle(&mut self) {
        self.step();
        self.run_until(|moo| tasks::next_wakeup(&moo.vm) != Some(Duration::ZERO));
    }

    pub fn deliver(&mut self, event: Event) {
        tasks::deliver(&mut self.vm, event);
    }

    pub fn connect_to(&mut self, port: u16) -> ConnectionId {
        let id = self.accept(port);
        self.settle();
        id
    }

    /// Opens a connection without running anything.
    pub fn accept(&mut self, port: u16) -> ConnectionId {
        self.last_connection += 1;
        let endpoints = Endpoints {
            local: ([127, 0, 0, 1], port).into(),
            remote: ([127, 0, 0, 2], 50_000).into(),
            remote_name: "client".into(),
            tls: None,
        };
        self.deliver(Event::Accepted(self.last_connection, port.into(), Box::new(endpoints)));
        self.last_connection
    }

    pub fn log_in(&mut self, player: ObjId) -> ConnectionId {
        let id = self.connect_to(PORT);
        assert_eq!(self.send(id, &format!("connect #{player}")), ["*** Connected ***"]);
        id
    }

    /// Queues the lines without running anything.
    pub fn type_ahead(&mut self, id: ConnectionId, lines: &str) {
        lines.split('\n').for_each(|line| self.deliver(Event::Line(id, line.into())));
    }

    /// Types the lines all at once, and gives the output.
    pub fn send(&mut self, id: ConnectionId, lines: &str) -> Vec<String> {
        self.type_ahead(id, lines);
        self.settle();
        self.output(id)
    }

    pub fn output(&mut self, id: ConnectionId) -> Vec<String> {
        let bytes = self.recorder().output.remove(&id).unwrap_or_default();
        String::from_utf8_lossy(&bytes).lines().map(str::to_owned).collect()
    }

    pub fn recorder(&mut self) -> &mut Recorder {
        scheduler(&mut self.vm).frontend()
    }
}
