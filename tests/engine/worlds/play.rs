//! Running a world in one tier, and writing down everything that it lets be seen.

use std::cell::RefCell;

use stampede_engine::{Ending, compile};
use stampede_jit::{JitOptions, Mode};
use stampede_test_support::{Moo, Setup};
use stampede_value::{List, ObjId, SYSTEM, Value};
use stampede_vm::abi::{Parts, call_directly};
use stampede_vm::{Builtin, BuiltinResult, JitStats, Reach, Vm};

use super::grammar::VERB_NAMES;
use super::world::World;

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

unsafe extern "C" fn see_directly(vm: &mut Vm, first: *const Value, count: usize, programmer: i64) -> Parts {
    // SAFETY: passed on to the caller.
    unsafe { call_directly(vm, first, count, programmer, see) }
}

/// `see(...)` writes its arguments down and returns the first. Being frameless to the compiler, and keeping no
/// reference, it disturbs neither inlining nor updates in place.
const SEE: Builtin = Builtin {
    name: "see",
    min_args: 1,
    max_args: None,
    types: &[],
    function: see,
    direct: Some(see_directly),
    reach: Reach::Frameless,
    result: u16::MAX,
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
    let mut moo = boot(world, mode);
    for turn in 0..=world.turns {
        if turn > 0 {
            start_turn(&mut moo, turn);
        }
        // The turn's task may be suspended now, with its frames in the code that these change.
        for (_, program) in world.programs.iter().filter(|(due, _)| *due == turn) {
            run(&mut moo, program)?;
        }
        finish_tasks(&mut moo);
        record(format!("turn {turn} ends after {} ticks", moo.engine.vm.total_ticks()));
    }
    run(&mut moo, "`$survey() ! ANY';")?;
    Ok(Played { seen: SEEN.take(), stats: moo.engine.vm.jit_stats().clone() })
}

fn boot(world: &World, mode: Mode) -> Moo {
    // Compiling is most of a world's cost, and the verbs of the base are the same in each.
    let only = (4..=9).flat_map(|object| VERB_NAMES.map(|name| format!("#{object}:{name}")));
    let only = only.chain(["#4:push".to_owned()]).collect();
    let jit = JitOptions {
        mode,
        only,
        latency: Some(world.latency),
        stress: world.stress,
        verifies_each_pass: true,
        confirms_types: true,
        ..JitOptions::default()
    };
    Moo::bare(Setup { dialect: world.dialect, jit, builtins: vec![SEE] })
}

fn run(moo: &mut Moo, code: &str) -> Result<(), String> {
    compile(&moo.engine.vm, code.as_bytes()).map_err(|error| format!("{error:?} in {code}"))?;
    match moo.begin(WIZARD, code, Some(100_000)) {
        Ending::Failed(traceback) => Err(format!("{traceback:?} from {code}")),
        _ => Ok(()),
    }
}

/// Calls `a` on the next of `$things`, now and then with too few ticks.
fn start_turn(moo: &mut Moo, turn: usize) {
    let engine = &mut moo.engine;
    let next_of = |name: &str, position: usize| {
        let list = engine.vm.world.property(SYSTEM, &name.into()).unwrap();
        list.as_list().map(|items| items[position % items.len()].clone()).unwrap()
    };
    let thing = next_of("things", turn);
    // The second argument keeps its type until the code is hot.
    let value = next_of("values", turn.saturating_sub(230) / 3);
    let is_hot = turn > 200;
    let is_short_of_ticks = is_hot && turn.is_multiple_of(7);
    if is_hot {
        // Its many unset variables cover the last turn's frames, which a wrong read could otherwise get by on.
        engine.run_hook("scribble", List::new());
    }
    set_property(&mut engine.vm, SYSTEM, "fuel", 1);
    set_property(&mut engine.vm, SERVER_OPTIONS, "fg_ticks", if is_short_of_ticks { 130 } else { 1000 });
    let player = if turn.is_multiple_of(3) { PROGRAMMER } else { WIZARD };
    let result = if is_short_of_ticks {
        let args = List::from([thing, turn.into(), value]);
        engine.run_server_verb(player, Value::Obj(SYSTEM), "short_of_ticks", args)
    } else {
        engine.run_server_verb(player, thing, "a", List::from([turn.into(), value]))
    };
    record(format!("turn {turn} gives {}", shown(result.as_slice())));
}

fn set_property(vm: &mut Vm, object: ObjId, name: &str, number: i64) {
    let property = vm.world.find_property(object, &name.into()).unwrap();
    vm.world.set_property_value(property, Value::Int(number));
}

fn finish_tasks(moo: &mut Moo) {
    let mut resumptions = 0;
    while moo.skip_waiting() {
        let ticks = moo.engine.vm.total_ticks();
        moo.step();
        resumptions += usize::from(moo.engine.vm.total_ticks() != ticks);
        if resumptions >= MOST_RESUMPTIONS {
            run(moo, "for task in (queued_tasks()) kill_task(task[1]); endfor").unwrap();
        }
    }
}
