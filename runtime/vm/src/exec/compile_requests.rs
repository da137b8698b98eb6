//! Copying a verb's instructions and feedback for the compile thread, with those of the verbs to inline.

use std::ptr;
use std::rc::Rc;

use stampede_value::{Str, Value};

use super::builtin::Builtin;
use super::machine::Vm;
use crate::bytecode::{Instruction, Opcode};
use crate::tier::{Callee, Code, Inlined, ProfiledInstruction, PureBuiltin, Recovery, Request, history};

/// These limits are in units of [`weight`]. Compile time grows with it, and a call matters less to a long verb.
const LARGEST_INLINED_VERB: usize = 64;
const INLINING_BUDGET: usize = 192;
const DEEPEST_INLINING: usize = 4;
/// A verb with more spends its time in them, not in being called.
const MOST_INLINED_LOOPS: usize = 1;
/// In bytes. A short verb can still scatter to hundreds of variables.
const LARGEST_INLINED_FRAME: u32 = 512;

/// Roughly how much machine code it takes.
fn weight(code: &Code) -> usize {
    let of = |instruction: &ProfiledInstruction| if is_verb_call(instruction) { 8 } else { 1 };
    code.instructions.iter().take(LARGEST_INLINED_VERB + 1).map(of).sum()
}

fn is_verb_call(instruction: &ProfiledInstruction) -> bool {
    matches!(instruction.op, Opcode::CallVerb | Opcode::Pass)
}

impl Vm {
    /// Adds the small, warm verbs that `request`'s calls have been reaching, and then those that they call.
    pub(crate) fn add_inlined_verbs(&self, request: &mut Request, root: &Callee, code: &Code) {
        let (mut budget, mut level) = (INLINING_BUDGET, vec![(request, root, code)]);
        for depth in 0..DEEPEST_INLINING {
            let mut deeper = Vec::new();
            for (caller, called_as, caller_code) in level {
                let mut callees = Vec::new();
                for (at, callee) in self.recent_callees(caller, called_as, caller_code) {
                    // Unrolling a recursion further gains nothing for its size.
                    let recurs =
                        depth > 0 && [code, caller_code].iter().any(|it| ptr::eq(*it, &*callee.code));
                    if recurs || !self.is_worth_inlining(callee, budget) {
                        continue;
                    }
                    budget -= weight(&callee.code);
                    code.reserve_address_of(&callee.code);
                    let verb = Request {
                        entry_point: caller.entry_point,
                        everything: caller.everything,
                        ..self.request(&callee.code, callee.label())
                    };
                    caller.inlined.push(Inlined { at, code_address: callee.code_address as usize, verb });
                    callees.push(callee);
                }
                let added = caller.inlined.iter_mut().zip(callees);
                deeper.extend(added.map(|(inlined, callee)| (&mut inlined.verb, callee, &*callee.code)));
            }
            level = deeper;
        }
    }

    /// Each call's index, once with each different code that its cache holds.
    fn recent_callees(&self, request: &Request, called_as: &Callee, code: &Code) -> Vec<(usize, &Callee)> {
        let mut found: Vec<(usize, &Callee)> = Vec::new();
        let calls = request.instructions.iter().enumerate().filter(|(_, call)| is_verb_call(call));
        // Machine code leaves the calls of a verb that assigns `player` to the VM.
        for (at, call) in calls.filter(|_| !request.assigns_player) {
            let (epoch, callees) = if call.op == Opcode::Pass {
                (called_as.pass_epoch.get(), vec![called_as.passes_to.get()])
            } else {
                let site = &code.call_sites[call.aux as usize];
                (site.epoch.get(), site.ways.iter().map(|way| way.callee.get()).collect())
            };
            for callee in callees.into_iter().filter(|_| epoch == self.calls.epoch) {
                // SAFETY: within its epoch, the call cache owns every callee that a site names.
                let callee = unsafe { &*callee };
                let mut same_call = found.iter().rev().take_while(|(known_at, _)| *known_at == at);
                if !same_call.any(|(_, known)| Rc::ptr_eq(&known.code, &callee.code)) {
                    found.push((at, callee));
                }
            }
        }
        found
    }

    fn is_worth_inlining(&self, callee: &Callee, budget: usize) -> bool {
        weight(&callee.code) <= LARGEST_INLINED_VERB.min(budget)
            && callee.code.frame_size <= LARGEST_INLINED_FRAME
            && callee.code.entry_points.len() <= 1 + MOST_INLINED_LOOPS
            && self.jit.is_warm(&callee.code)
            && self.jit.may_compile(&callee.label())
    }

    /// A request for the start of `code`.
    pub(crate) fn request(&self, code: &Code, verb: String) -> Request {
        let mut instructions = code.instructions.to_vec();
        let pure_builtin = |instruction: &ProfiledInstruction| {
            let is_direct =
                instruction.op == Opcode::CallBuiltin && !self.protected[instruction.aux as usize];
            let builtin =
                is_direct.then(|| self.builtins.get(instruction.aux)).filter(|builtin| builtin.is_pure)?;
            let Builtin { min_args, max_args, types, function, .. } = *builtin;
            Some(PureBuiltin { min_args, max_args, types, address: function as usize })
        };
        let pure_builtins = instructions.iter().map(pure_builtin).collect();
        for instruction in &mut instructions {
            // An update is only a short cut, so one that has never applied can be left out.
            if instruction.op == Opcode::Update && instruction.history.get() == history::PASSED {
                let first_consumed = instruction.live_end() as u32;
                *instruction =
                    ProfiledInstruction::new(Instruction { first_consumed, ..Instruction::new(Opcode::Nop) });
            }
            if matches!(instruction.op, Opcode::Intrinsic | Opcode::Pass)
                && self.protected[instruction.aux as usize]
            {
                instruction.note(history::FAILED);
                instruction.instruction.intrinsic = None;
                instruction.instruction.op =
                    if instruction.op == Opcode::Pass { Opcode::CallBuiltin } else { instruction.op };
            }
        }
        let parts = |value: &Value| {
            let payload = match value {
                Value::Bool(truth) => u64::from(*truth),
                Value::Unbound => 0,
                // SAFETY: every other value's second word is initialised.
                _ => unsafe { *ptr::from_ref(value).cast::<u64>().add(1) },
            };
            (value.tag(), payload)
        };
        let (listings, guess) = (self.jit.tiering.listings, self.jit.tiering.hot == 0);
        Request {
            verb,
            listing: listings.then(|| code.listing()),
            entry_point: 0,
            start: 0,
            entry_types: Vec::new(),
            everything: guess,
            guess,
            instructions,
            instructions_address: code.instructions.as_ptr() as usize,
            constants: code.constants.iter().map(parts).collect(),
            operands: code.operands.to_vec(),
            places: code.places.to_vec(),
            scopes: code.scopes.to_vec(),
            scatters: code.scatters.to_vec(),
            updates: code.updates.to_vec(),
            pure_builtins,
            recoveries: (0..code.instructions.len()).map(|index| Recovery::at(code, index)).collect(),
            property_sites: addresses(&code.property_sites),
            property_routes: code.property_sites.iter().map(|site| self.world.property_route(site)).collect(),
            property_absences: code.property_sites.iter().map(|site| site.absence_address()).collect(),
            call_sites: addresses(&code.call_sites),
            inlined: Vec::new(),
            variables_end: code.variables.end,
            frame_size: code.frame_size,
            debug: code.debug,
            assigns_player: code.assigned_player.is_register(),
            floors_modulus: self.dialect().floors_modulus(),
            iterates_strings: self.dialect().has_loose_operators(),
            promotes_numbers: self.promote_numbers,
            tick_floor_address: self.signals().tick_floor.as_ptr() as usize,
            single_byte_table: Str::single_byte_table(),
        }
    }
}

fn addresses<T>(items: &[T]) -> Vec<usize> {
    items.iter().map(|item| ptr::from_ref(item) as usize).collect()
}
