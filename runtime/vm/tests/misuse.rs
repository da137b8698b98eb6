//! Safe code that misuses the VM gets a panic, and harms nothing.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use stampede_value::{Dialect, Error, List, NOTHING, ObjId, Str, Value};
use stampede_vm::bytecode::Form;
use stampede_vm::{
    Budget, Builtin, BuiltinResult, Callee, Code, Embedder, Fork, Moment, Observer, Outcome, Stop,
    SuspendedTask, TaskStart, Vm,
};
use stampede_world::{VerbProgram, World};

thread_local! {
    static FORKS: RefCell<Vec<Fork>> = RefCell::default();
    static SUSPENDED: RefCell<Option<SuspendedTask>> = RefCell::default();
}

struct Queue;

fn last_fork() -> Fork {
    FORKS.with_borrow_mut(Vec::pop).unwrap()
}

impl Embedder for Queue {
    fn admit_fork(&mut self, _: &World, _: ObjId) -> Result<i64, Error> {
        Ok(1)
    }

    fn enqueue_fork(&mut self, _: i64, _: f64, fork: Fork) {
        FORKS.with_borrow_mut(|forks| forks.push(fork));
    }
}

fn budget() -> Budget {
    Budget::foreground(Dialect::ToastStunt)
}

fn new_vm() -> Vm {
    let builtin = |name, function| Builtin {
        name,
        min_args: 0,
        max_args: None,
        types: &[],
        function,
        direct: None,
        reach: stampede_vm::Reach::World,
        result: u16::MAX,
        is_classic: false,
        resume: None,
    };
    let grab_twice = |vm: &mut Vm, _: &[Value]| vm.with_host(|vm, _| vm.with_host(|_, _| Ok(Value::ZERO)));
    let builtins = vec![
        builtin("intrude", intrude as _),
        builtin("grab_twice", grab_twice),
        builtin("pause", |_, _| Err(Stop::Suspend)),
    ];
    Vm::new(World::new(Dialect::ToastStunt), builtins)
}

fn code(vm: &Vm, source: &str, form: Form) -> Rc<Code> {
    vm.lower(&Rc::new(vm.parse(source.as_bytes()).unwrap()), true, form).unwrap()
}

fn call(vm: &mut Vm, code: Rc<Code>) -> Outcome {
    let callee = Callee::new(code, Str::empty(), Str::empty(), Value::Obj(NOTHING), NOTHING);
    let nothing = || Value::Obj(NOTHING);
    let start = TaskStart {
        callee,
        this: nothing(),
        args: List::new(),
        player: NOTHING,
        caller: nothing(),
        command: None,
    };
    vm.call(&mut Queue, start, budget())
}

fn run(vm: &mut Vm, source: &str) -> Outcome {
    call(vm, code(vm, source, Form::Fast))
}

fn panic_of<T>(misuse: impl FnOnce() -> T) -> &'static str {
    let panic = catch_unwind(AssertUnwindSafe(misuse)).err().expect("a panic");
    panic.downcast_ref::<&str>().expect("a fixed message")
}

/// Tries each way to start a turn in the middle of one.
fn intrude(vm: &mut Vm, _: &[Value]) -> BuiltinResult {
    let fork = last_fork();
    let task = SUSPENDED.take().unwrap();
    let panics = [
        panic_of(|| run(vm, "return 1;")),
        panic_of(|| vm.run_fork(&mut Queue, fork, budget())),
        panic_of(|| vm.resume(&mut Queue, task, Value::ZERO, budget())),
    ];
    Ok(Value::flag(panics == ["tasks run one at a time"; 3]))
}

#[test]
fn a_turn_within_a_turn_leaves_the_running_task_alone() {
    let mut vm = new_vm();
    let Outcome::Suspended(task) = run(&mut vm, "x = 2; fork (0) endfork pause();") else { panic!() };
    SUSPENDED.set(Some(task));
    let Outcome::Returned(result) = run(&mut vm, r#"x = {"kept"}; return {intrude(), x};"#) else { panic!() };
    assert_eq!(format!("{result:?}"), r#"{1, {"kept"}}"#);
}

#[test]
fn the_host_is_never_borrowed_twice_or_after_its_turn() {
    let mut vm = new_vm();
    let Outcome::Panicked(cause) = run(&mut vm, "grab_twice();") else { panic!() };
    assert!(cause.contains("one user at a time"), "{cause}");
    assert!(catch_unwind(AssertUnwindSafe(|| vm.with_host(|_, _| ()))).is_err());
    assert!(matches!(run(&mut vm, "fork (0) endfork"), Outcome::Returned(_)));
    last_fork();
}

#[test]
fn code_without_a_prologue_cannot_be_called() {
    let mut vm = new_vm();
    let body = code(&vm, "x = 1; fork (0) return x; endfork", Form::Fast).forks[0].clone();
    for code in [body, code(&vm, "return args;", Form::Restored)] {
        assert_eq!(panic_of(|| call(&mut vm, code)), "only a whole verb can be called");
    }
}

#[test]
fn code_and_tasks_run_only_in_their_own_vm() {
    let mut own = new_vm();
    let mut other = new_vm();
    let code = code(&own, "fork (0) endfork pause();", Form::Fast);
    let Outcome::Suspended(task) = call(&mut own, code.clone()) else { panic!() };
    let fork = last_fork();
    let panics = [
        panic_of(|| call(&mut other, code)),
        panic_of(|| other.run_fork(&mut Queue, fork, budget())),
        panic_of(|| other.resume(&mut Queue, task, Value::ZERO, budget())),
    ];
    assert_eq!(panics, ["code runs only in the VM that lowered it"; 3]);
}

#[test]
fn a_program_serves_only_the_vm_that_first_ran_it() {
    let own = new_vm();
    let other = new_vm();
    let [ours, theirs] = [&own, &other].map(|vm| {
        let program = VerbProgram::from_syntax(vm.parse(b"return 1;").unwrap());
        vm.code_of(&program, true, Form::Fast).unwrap();
        program
    });
    assert!(catch_unwind(AssertUnwindSafe(|| own.code_of(&theirs, true, Form::Fast).is_ok())).is_err());
    let code = Rc::downgrade(&own.code_of(&ours, true, Form::Fast).unwrap());
    drop(ours);
    assert!(code.upgrade().is_none(), "code goes with its program");
}

#[test]
fn the_deepest_forks_are_lowered_on_a_small_stack() {
    const DEPTH: usize = 998;
    let depth_lowered = || {
        let source = "fork (0) ".repeat(DEPTH) + &"endfork ".repeat(DEPTH);
        let outermost = code(&new_vm(), &source, Form::Fast);
        std::iter::successors(outermost.forks.first(), |fork| fork.forks.first()).count()
    };
    let thread = std::thread::Builder::new().stack_size(1 << 20).spawn(depth_lowered).unwrap();
    assert_eq!(thread.join().unwrap(), DEPTH);
}

#[test]
fn code_that_has_been_changed_is_refused() {
    let mut vm = new_vm();
    let mut changed = Rc::into_inner(code(&vm, r#"return {args, "constant"};"#, Form::Fast)).unwrap();
    changed.instructions = Box::default();
    let changed = Rc::new(changed);
    let panics = [
        panic_of(|| changed.listing()),
        panic_of(|| changed.statements().len()),
        panic_of(|| call(&mut vm, changed)),
    ];
    assert_eq!(panics, ["code must stay where lowering put it"; 3]);
}

/// Samples at every chance, and counts the strings that each ended frame claims to hold.
struct Inspector(Rc<RefCell<Vec<usize>>>);

impl Observer for Inspector {
    fn meet(&mut self, vm: &Vm, _: &Callee, _: Rc<Code>) {
        vm.signals().request_sample();
    }

    fn sample(&mut self, vm: &Vm, moment: Moment, _: Option<stampede_vm::Starter>) {
        if moment == Moment::Ended {
            let variables = vm.stack().next().unwrap().variables();
            let is_our_string =
                |(name, value): &(&Str, Value)| **name == Str::from("x") && value.as_str().is_some();
            self.0.borrow_mut().push(variables.filter(is_our_string).count());
        }
        vm.signals().request_sample();
    }
}

#[test]
fn an_observer_sees_no_freed_value_in_a_fork_that_has_ended() {
    let mut vm = new_vm();
    run(&mut vm, r#"fork (0) x = "two" + "parts"; endfork"#);
    let counts = Rc::new(RefCell::default());
    vm.set_observer(Some(Box::new(Inspector(counts.clone()))));
    vm.start_metering();
    let fork = last_fork();
    vm.run_fork(&mut Queue, fork, budget());
    assert_eq!(counts.borrow().first(), Some(&0));
}
