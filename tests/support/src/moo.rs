//! A world in this process, on a clock that moves only as the test does.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::sync::Once;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use stampede_connections::{ConnectionId, Detached, Endpoints, Event, ListenRequest};
use stampede_engine::{Ending, Engine, compile};
use stampede_jit::{JitOptions, Mode};
use stampede_store::{Dump, LoadOptions};
use stampede_tasks::ManualClock;
use stampede_value::{Dialect, NOTHING, ObjId, SYSTEM};
use stampede_vm::{Budget, Builtin, Tiering};
use stampede_world::{Flag, Parents, World};

use crate::recorder::Recorder;
use crate::scratch::BARE_WORLD;
use crate::settings;
use crate::waiting::PATIENCE;

pub const DIALECTS: [Dialect; 2] = [Dialect::ToastStunt, Dialect::LambdaMoo];

// The players of `Moo::town`, and its port.
pub const WIZARD: ObjId = 1;
pub const ALICE: ObjId = 2;
pub const BOB: ObjId = 3;
pub const PORT: u16 = 7777;

/// What the clock gains with each turn, so that a task which polls sees timers fire.
const TURN: Duration = Duration::from_micros(100);

/// #0 is the system, #1 to #3 are players, #4 is their room and #5 holds the server's options.
const TOWN: &str = r##"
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Interpreted,
    /// Compiled before it has run, on a guess.
    Eager,
    /// Compiled after a few turns with the types seen so far, and left at every safepoint.
    Restless,
    /// Likewise, but staying in machine code for as long as its guards hold.
    Warm,
}

#[derive(Clone)]
pub struct Setup {
    pub dialect: Dialect,
    pub jit: JitOptions,
    /// The test's own, beside the dialect's.
    pub builtins: Vec<Builtin>,
}

impl Setup {
    pub fn new(dialect: Dialect, tier: Tier) -> Setup {
        let soon = Some(Tiering { hot: 3, exits: 2, eager: true, listings: false });
        let eager = JitOptions { mode: Mode::Eager, confirms_types: true, ..JitOptions::default() };
        let jit = match tier {
            Tier::Interpreted => JitOptions { mode: Mode::Off, ..eager },
            Tier::Eager => eager,
            Tier::Warm => JitOptions { tiering: soon, ..eager },
            Tier::Restless => JitOptions { tiering: soon, stress: Some(1), ..eager },
        };
        Setup::with_jit(dialect, jit)
    }

    pub fn with_jit(dialect: Dialect, jit: JitOptions) -> Setup {
        Setup { dialect, jit, builtins: Vec::new() }
    }
}

/// A panic in a task or a job fails the test, and so does a verb that the compiler refuses.
pub struct Moo {
    pub engine: Engine,
    pub clock: ManualClock,
    pub wizard: ObjId,
    /// A fault in the compiler only leaves a verb interpreted, which would give the right answers.
    pub expected_refusals: u64,
    setup: Setup,
    recorder: Rc<RefCell<Recorder>>,
    last_connection: ConnectionId,
}

/// Runs the test in a [town](Moo::town) of the ToastStunt dialect, interpreted and then compiled.
pub fn in_both_tiers(test: impl Fn(&mut Moo) + Sync) {
    in_towns(&[Dialect::ToastStunt], &test);
}

/// Likewise, in each dialect.
pub fn everywhere(test: impl Fn(&mut Moo) + Sync) {
    in_towns(&DIALECTS, &test);
}

fn in_towns(dialects: &[Dialect], test: &(impl Fn(&mut Moo) + Sync)) {
    for &dialect in dialects {
        for tier in [Tier::Interpreted, Tier::Eager] {
            println!("{dialect:?}, {tier:?}");
            let run = || {
                test(&mut Moo::town(Setup::new(dialect, tier)));
                Ok(())
            };
            stampede::on_vm_thread(run).unwrap();
        }
    }
}

/// A job's thread survives a panic, so they are counted as they happen.
fn panics_in_jobs() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            COUNT.fetch_add(usize::from(std::thread::current().name() == Some("job")), Relaxed);
            report(panic);
        }));
    });
    COUNT.load(Relaxed)
}

fn boot(world: World, setup: &Setup, recorder: &Rc<RefCell<Recorder>>, clock: &ManualClock) -> Engine {
    let builtins = [stampede_builtins::table(world.dialect()), setup.builtins.clone()].concat();
    let mut engine = Engine::new(world, builtins, Box::new(recorder.clone()), clock.clone().into());
    stampede_jit::install(&mut engine.vm, setup.jit.clone());
    engine
}

/// Starting, saving and restarting.
impl Moo {
    pub fn new(world: World, setup: Setup) -> Moo {
        if settings::checks_memory() {
            stampede_value::keep_no_spare_blocks();
        }
        let recorder = Rc::default();
        let clock = ManualClock::starting_at(SystemTime::now());
        let wizard = stampede::engine::first_wizard(&world).unwrap_or(NOTHING);
        let engine = boot(world, &setup, &recorder, &clock);
        let moo = Moo { engine, clock, wizard, expected_refusals: 0, setup, recorder, last_connection: 0 };
        moo.assert_sound();
        moo
    }

    /// The world of `perf/bare.db`, whose wizard is #2.
    pub fn bare(setup: Setup) -> Moo {
        Moo::new(load(BARE_WORLD.as_bytes(), setup.dialect).world, setup)
    }

    /// Three players in a room, who can log in on [`PORT`], and a `$log` for tests to write to.
    pub fn town(setup: Setup) -> Moo {
        let mut world = World::new(setup.dialect);
        for owner in [WIZARD, WIZARD, ALICE, BOB, WIZARD, WIZARD] {
            world.create(Parents::default(), owner).unwrap();
        }
        world.set_flag(WIZARD, Flag::Wizard, true);
        [WIZARD, ALICE, BOB].into_iter().for_each(|player| world.set_flag(player, Flag::Player, true));
        let mut moo = Moo::new(world, setup);
        moo.eval(TOWN);
        moo.verb("#0:do_login_command", r#"return args && args[1] == "connect" ? toobj(args[2]) | 0;"#);
        moo.listen();
        moo
    }

    pub fn dump(&self) -> Vec<u8> {
        stampede_store::dump_to_bytes(&self.engine).unwrap()
    }

    /// Saves the world, and goes on with what loads from the dump. Gives the dump's text.
    pub fn restart(&mut self) -> String {
        let bytes = self.dump();
        let dialect = self.setup.dialect;
        assert_eq!(self.restart_from(|| load(&bytes, dialect)), [""; 0]);
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Gives a line about each task that cannot run.
    pub fn restart_from(&mut self, load: impl FnOnce() -> Dump) -> Vec<String> {
        self.recorder = Rc::default();
        // The old world must be gone before the new one is made, or its garbage would be taken for the new one's.
        let clock = self.clock.clone().into();
        self.engine = Engine::new(World::new(self.setup.dialect), Vec::new(), Box::new(Detached), clock);
        let dump = load();
        self.engine = boot(dump.world, &self.setup, &self.recorder, &self.clock);
        self.listen();
        stampede_store::restore(&mut self.engine, dump.waiting)
    }

    fn listen(&mut self) {
        let request = ListenRequest { port: PORT, ..ListenRequest::default() };
        self.engine.host.connections_mut().listen(&request, SYSTEM, true).unwrap();
    }

    #[track_caller]
    pub fn assert_sound(&self) {
        assert_eq!(
            self.engine.vm.jit_stats().refusals,
            self.expected_refusals,
            "verbs that the compiler refused"
        );
        assert_eq!(panics_in_jobs(), 0, "panics in jobs");
    }
}

fn load(dump: &[u8], dialect: Dialect) -> Dump {
    let options = LoadOptions { dialect: Some(dialect), ..LoadOptions::default() };
    stampede_store::load_bytes(dump, "test.db".as_ref(), &options).unwrap()
}

/// Running code.
impl Moo {
    /// Runs statements until they end or first suspend. With no `ticks`, the limits are those of a command.
    #[track_caller]
    pub fn begin(&mut self, who: ObjId, code: &str, ticks: Option<i64>) -> Ending {
        let program =
            compile(&self.engine.vm, code.as_bytes()).unwrap_or_else(|errors| panic!("{errors:?} in {code}"));
        let usual = Budget::foreground(self.setup.dialect);
        let budget = ticks.map(|ticks| Budget { ticks, seconds: 1_000_000, ..usual });
        let ending = self.engine.run_program(program, who, budget);
        self.assert_sound();
        ending
    }

    /// The literal that the wizard's program returns, however long it suspends; or its traceback's first line.
    #[track_caller]
    pub fn eval(&mut self, code: &str) -> String {
        self.eval_as(self.wizard, code)
    }

    #[track_caller]
    pub fn eval_as(&mut self, who: ObjId, code: &str) -> String {
        let mut ending = self.begin(who, code, None);
        if ending == Ending::Suspended {
            self.run_until(|moo| moo.engine.take_ending().map(|end| ending = end).is_some());
        }
        match ending {
            Ending::Returned(value) => value.to_literal().to_string(),
            Ending::Failed(lines) => lines.first().map_or("killed".into(), ToString::to_string),
            Ending::Suspended => unreachable!(),
        }
    }

    /// The literal that the wizard's program returns at once, given all the ticks that it wants.
    #[track_caller]
    pub fn run(&mut self, code: &str) -> String {
        match self.begin(self.wizard, code, Some(1 << 40)) {
            Ending::Returned(value) => value.to_literal().to_string(),
            other => panic!("{other:?} from {code}"),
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
            r#"add_verb({object}, {{player, "rxd", "{names}"}}, {specifiers});
               return set_verb_code({object}, length(verbs({object})), {lines});"#
        );
        assert_eq!(self.eval(&program), "{}");
    }

    pub fn option(&mut self, name: &str, value: &str) {
        let code = format!(
            r#"`add_property($server_options, "{name}", 0, {{player, "r"}}) ! E_INVARG'; $server_options.{name} = {value}; load_server_options();"#
        );
        assert_eq!(self.eval(&code), "0");
    }

    /// What `$log` has gathered since the last look.
    pub fn log(&mut self) -> String {
        self.eval("log = $log; $log = {}; return log;")
    }

    /// Gives one owner one turn.
    pub fn step(&mut self) {
        self.engine.run_ready(Duration::ZERO);
        self.clock.advance(TURN);
        self.assert_sound();
    }

    /// Moves the clock on until there is something to do. Returns false if there never will be.
    pub fn skip_waiting(&mut self) -> bool {
        let wait = self.engine.next_wakeup();
        if self.engine.host.jobs.is_empty() {
            return wait.inspect(|&wait| self.clock.advance(wait)).is_some();
        }
        // A job takes real time, and no timer may overtake it for that.
        let started = Instant::now();
        std::thread::park_timeout(wait.unwrap_or(Duration::MAX).min(Duration::from_millis(100)));
        self.clock.advance(started.elapsed());
        true
    }

    /// Runs tasks one at a time until `done`.
    #[track_caller]
    pub fn run_until(&mut self, mut done: impl FnMut(&mut Moo) -> bool) {
        let started = Instant::now();
        while !done(self) {
            assert!(self.skip_waiting(), "nothing is left to run");
            assert!(started.elapsed() < 2 * PATIENCE, "stuck");
            self.step();
        }
    }

    /// Runs until nothing is ready.
    pub fn settle(&mut self) {
        self.step();
        self.run_until(|moo| moo.engine.next_wakeup() != Some(Duration::ZERO));
    }
}

/// Connections.
impl Moo {
    pub fn deliver(&mut self, event: Event) {
        self.engine.deliver(event);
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

    pub fn recorder(&self) -> RefMut<'_, Recorder> {
        self.recorder.borrow_mut()
    }
}
