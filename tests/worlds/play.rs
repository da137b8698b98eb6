//! Running a world in one tier, and writing down everything that it lets be seen.

use std::cell::RefCell;
use std::time::Duration;

use stampede_jit::{JitOptions, Mode};
use stampede_store::LoadOptions;
use stampede_tasks::{self as tasks, Detached, Ending, Scheduler};
use stampede_value::{List, ObjId, SYSTEM, Value};
use stampede_vm::{Budget, Builtin, BuiltinResult, JitStats, Vm};

use crate::grammar::VERB_NAMES;
use crate::world::World;

const WIZARD: ObjId = 2;
const SERVER_OPTIONS: ObjId = 3;
const PROGRAMMER: ObjId = 10;
/// A task can suspend in a loop that never ends.
const MOST_RESUMPTIONS: usize = 200;
const MOST_BYTES_SHOWN: usize = 1 << 20;

thread_local! {
    static SEEN: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

fn record(line: String) {
    SEEN.with_borrow_mut(|seen| seen.push(line));
}

/// A list that doubles each turn can reach hundreds of megabytes in the LambdaMOO dialect, too many to print.
fn shown(values: &[Value]) -> String {
    match values.iter().map(Value::bytes).sum() {
        ..=MOST_BYTES_SHOWN => format!("{values:?}"),
        bytes => format!("{bytes} bytes"),
    }
}

/// `see(...)` writes its arguments down and returns the first. Being pure to the compiler, and keeping no
/// reference, it disturbs neither inlining nor updates in place.
const SEE: Builtin = Builtin {
    name: "see",
    min_args: 1,
    max_args: None,
    types: &[],
    function: see,
    is_pure: true,
    is_classic: false,
    resume: None,
};

fn see(_: &mut Vm, args: &[Value]) -> BuiltinResult {
    record(format!("saw {}", shown(args)));
    Ok(args[0].clone())
}

pub struct Played {
    pub seen: Vec<String>,
    pub stats: JitStats,
}

/// An error means that the world could not be set up.
pub fn play(world: &World, mode: Mode) -> Result<Played, String> {
    SEEN.take();
    let mut vm = boot(world, mode);
    for turn in 0..=world.turns {
        if turn > 0 {
            start_turn(&mut vm, turn);
        }
        // The turn's task may be suspended now, with its frames in the code that these change.
        for (_, program) in world.programs.iter().filter(|(due, _)| *due == turn) {
            run(&mut vm, program)?;
        }
        finish_tasks(&mut vm);
        record(format!("turn {turn} ends after {} ticks", vm.total_ticks()));
    }
    run(&mut vm, "`$survey() ! ANY';")?;
    Ok(Played { seen: SEEN.take(), stats: vm.jit_stats().clone() })
}

fn boot(world: &World, mode: Mode) -> Vm {
    let options = LoadOptions { dialect: Some(world.dialect), ..LoadOptions::default() };
    let dump = stampede_store::load_bytes(include_bytes!("../../perf/bare.db"), "bare".as_ref(), &options);
    let mut builtins = stampede_builtins::table(world.dialect);
    builtins.push(SEE);
    let mut vm = Vm::new(dump.unwrap().world, builtins, Box::new(Scheduler::new(Box::new(Detached))));
    // Compiling is most of a world's cost, and the verbs of the base are the same in each.
    let only = (4..=9).flat_map(|object| VERB_NAMES.map(|name| format!("#{object}:{name}"))).collect();
    let jit = JitOptions {
        mode,
        only,
        latency: Some(world.latency),
        stress: world.stress,
        ..JitOptions::default()
    };
    stampede_jit::install(&mut vm, jit);
    vm
}

fn run(vm: &mut Vm, code: &str) -> Result<(), String> {
    let program = tasks::compile(vm, code.as_bytes()).map_err(|error| format!("{error:?} in {code}"))?;
    let budget = Budget { ticks: 100_000, seconds: 1_000_000, ..Budget::foreground(vm.dialect()) };
    match tasks::run_program(vm, program, WIZARD, Some(budget)) {
        Ending::Failed(traceback) => Err(format!("{traceback:?} from {code}")),
        _ => Ok(()),
    }
}

/// Calls `a` on the next of `$things`, now and then with too few ticks.
fn start_turn(vm: &mut Vm, turn: usize) {
    let next_of = |name: &str, position: usize| {
        let list = vm.world.property(SYSTEM, &name.into()).unwrap();
        list.as_list().map(|items| items[position % items.len()].clone()).unwrap()
    };
    let thing = next_of("things", turn);
    // The second argument keeps its type until the code is hot.
    let value = next_of("values", turn.saturating_sub(230) / 3);
    let is_hot = turn > 200;
    let is_short_of_ticks = is_hot && turn.is_multiple_of(7);
    if is_hot {
        // Its many unset variables cover the last turn's frames, which a wrong read could otherwise get by on.
        tasks::run_hook(vm, "scribble", List::new());
    }
    set_property(vm, SYSTEM, "fuel", 1);
    set_property(vm, SERVER_OPTIONS, "fg_ticks", if is_short_of_ticks { 130 } else { 1000 });
    let player = if turn.is_multiple_of(3) { PROGRAMMER } else { WIZARD };
    let result = if is_short_of_ticks {
        let args = List::from([thing, turn.into(), value]);
        tasks::run_server_verb(vm, player, Value::Obj(SYSTEM), "short_of_ticks", args)
    } else {
        tasks::run_server_verb(vm, player, thing, "a", List::from([turn.into(), value]))
    };
    record(format!("turn {turn} gives {}", shown(result.as_slice())));
}

fn set_property(vm: &mut Vm, object: ObjId, name: &str, number: i64) {
    let property = vm.world.find_property(object, &name.into()).unwrap();
    vm.world.set_property_value(property, Value::Int(number));
}

fn finish_tasks(vm: &mut Vm) {
    let mut resumptions = 0;
    while let Some(wait) = tasks::next_wakeup(vm) {
        std::thread::sleep(wait);
        let ticks = vm.total_ticks();
        tasks::run_ready(vm, Duration::ZERO);
        resumptions += usize::from(vm.total_ticks() != ticks);
        if resumptions >= MOST_RESUMPTIONS {
            run(vm, "for task in (queued_tasks()) kill_task(task[1]); endfor").unwrap();
        }
    }
}
