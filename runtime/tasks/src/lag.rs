//! Reporting tasks that hold the server for too long.

use stampede_value::{List, SYSTEM, Value};
use stampede_vm::Vm;

use crate::launch::run_server_verb;
use crate::scheduler::scheduler;
use crate::task::Position;

/// A long turn is looked at twenty times a second, so this many places is ample.
const MAX_PLACES: usize = 256;
/// The fields of a stack entry that the log names.
const VERB: usize = 1;
const DEFINER: usize = 3;
const LINE: usize = 5;

#[derive(Default)]
pub struct LagWatch {
    /// The stacks that the running turn has been seen with, one for each innermost line, and how often.
    sightings: Vec<(List, u32)>,
    is_reporting: bool,
}

fn place(stack: &List) -> Option<[&Value; 3]> {
    let frame = stack.first()?.as_list()?;
    Some([frame.get(DEFINER)?, frame.get(VERB)?, frame.get(LINE)?])
}

impl LagWatch {
    pub fn observe(&mut self, stack: List) {
        if let Some((_, count)) = self.sightings.iter_mut().find(|(seen, _)| place(seen) == place(&stack)) {
            *count += 1;
        } else if self.sightings.len() < MAX_PLACES {
            self.sightings.push((stack, 1));
        }
    }

    /// Where the turn that has just ended was seen most.
    #[inline]
    pub fn take_stack(&mut self) -> Option<List> {
        self.sightings.drain(..).max_by_key(|&(_, count)| count).map(|(stack, _)| stack)
    }
}

/// Logs a turn that took `seconds`, and calls `#0:handle_lagging_task(stack, seconds)`. One that
/// was never seen at work is blamed on where it began.
#[cold]
pub fn report(vm: &mut Vm, beginning: Position, seen: Option<List>, has_returned: bool, seconds: f64) {
    let Position { callee, this, line, player, programmer } = beginning;
    let stack = seen.unwrap_or_else(|| {
        let (verb, line) = (callee.name.clone().into(), Value::Int(line.into()));
        let frame = [this, verb, Value::Obj(programmer), callee.definer.clone(), Value::Obj(player), line];
        List::from([Value::list(frame)])
    });
    let [definer, verb, line] = place(&stack).map(|fields| fields.map(Value::to_str)).unwrap_or_default();
    let (first_definer, first_verb) = (callee.definer.to_str(), &callee.names);
    tracing::error!(
        "LAG: {seconds:.6} seconds caused by {first_definer}:{first_verb}, in {definer}:{verb}, line {line}"
    );
    if !std::mem::replace(&mut scheduler(vm).lag.is_reporting, true) {
        // ToastStunt gives a task that has returned one frame, not a list of frames, and handlers expect it.
        let shown = stack.first().filter(|_| has_returned).cloned().unwrap_or(Value::List(stack));
        let args = List::from([shown, Value::Float(seconds)]);
        run_server_verb(vm, player, Value::Obj(SYSTEM), "handle_lagging_task", args);
        scheduler(vm).lag.is_reporting = false;
    }
}
