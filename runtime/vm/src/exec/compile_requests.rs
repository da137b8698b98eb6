//! Gathering what the compile thread needs: copies of the verbs, and facts about the world that it may assume.

use std::ptr;
use std::rc::Rc;

use stampede_lang::ast::Predefined;
use stampede_value::{ObjId, SYSTEM, Str, Value, layout};
use stampede_world::{Flag, PropSite};

use super::inlining::{InliningBudget, reached};
use super::lookup::{Receiver, shared};
use super::machine::Vm;
use crate::bytecode::{COMMAND_VARIABLES, Opcode};
use crate::signature::Reach;
use crate::tier::{
    Assumption, AssumptionId, BuiltinFacts, CallFacts, CallSite, Callee, CalleeFacts, Code, Constant, Jit,
    ObjectFacts, Offer, ProfiledInstruction, PropertyFacts, Recovery, Request, Settings, Target, VerbCopy,
    history,
};

/// Gathering is on the VM's thread, and the compiler stops before the end of a verb with more.
const MOST_STUDIED_CALLS: usize = 256;

/// A call that could be inlined.
struct Candidate {
    callee: Rc<Callee>,
    /// Calls for each run of the compiled code.
    heat: f32,
    caller: usize,
    /// Its place among the caller's calls, and among that call's targets.
    call: usize,
    target: usize,
    /// The code that leads to it, outermost first.
    callers: Vec<*const Code>,
}

struct Gatherer<'a> {
    vm: &'a mut Vm,
    everything: bool,
    verbs: Vec<VerbCopy>,
    objects: Vec<ObjectFacts>,
    offer: Offer,
    candidates: Vec<Candidate>,
}

/// The request for one entry point of `code`, which is running as `callee`.
pub(crate) fn prepare(
    vm: &mut Vm,
    callee: &Callee,
    code: &Code,
    index: usize,
    label: String,
) -> (Request, Offer) {
    let entry = &code.entry_points[index];
    let guess = vm.jit.tiering.hot == 0;
    let everything = guess || Jit::wants_everything(entry);
    let offer = Offer { verbs: Vec::new(), assumptions: Vec::new() };
    let mut gatherer =
        Gatherer { vm, everything, verbs: Vec::new(), objects: Vec::new(), offer, candidates: Vec::new() };
    let programmer = entry.programmer.get().only();
    programmer.into_iter().for_each(|id| gatherer.add_object(id));
    gatherer.add_verb(callee, code, index, label, 1.0, &[]);
    gatherer.add_inlined_verbs();
    let Gatherer { vm, verbs, objects, offer, .. } = gatherer;
    let request = Request {
        verbs,
        entry_point: index,
        start: entry.start as usize,
        entry_types: entry.types.borrow().clone(),
        programmer,
        argument_count: entry.argument_count.get().only().map(|count| count as usize),
        objects,
        everything,
        guess,
        settings: vm.settings(),
    };
    (request, offer)
}

impl Vm {
    pub(crate) fn settings(&self) -> Settings {
        Settings {
            string_length: self.limits.string_length,
            list_length: self.limits.list_length,
            list_bytes: self.limits.list_bytes,
            shows_variables: self.limits.include_variables,
            is_metered: self.meter.is_on,
            floors_modulus: self.dialect().floors_modulus(),
            iterates_strings: self.dialect().has_loose_operators(),
            promotes_numbers: self.promote_numbers,
            tick_floor_address: self.signals().tick_floor.as_ptr() as usize,
            single_byte_table: Str::single_byte_table(),
        }
    }
}

impl Gatherer<'_> {
    fn offer(&mut self, assumption: Assumption) -> AssumptionId {
        self.offer.assumptions.push(assumption);
        AssumptionId(self.offer.assumptions.len() - 1)
    }

    fn add_object(&mut self, id: ObjId) {
        let is_new = self.objects.iter().all(|known| known.id != id);
        let Some(object) = self.vm.world.object(id).filter(|_| is_new) else { return };
        let address = ptr::from_ref(object).addr();
        let class = object.verb_class();
        let is_wizard = object.has(Flag::Wizard);
        let assumption = self.offer(Assumption::Object { id, address, class, is_wizard });
        self.objects.push(ObjectFacts { id, address, class, is_wizard, assumption });
    }

    /// Takes the hottest first, and then considers the calls that it makes.
    fn add_inlined_verbs(&mut self) {
        let mut budget = InliningBudget::new();
        let hottest = |all: &[Candidate]| (0..all.len()).max_by(|a, b| all[*a].heat.total_cmp(&all[*b].heat));
        while let Some(index) = hottest(&self.candidates) {
            let Candidate { callee, heat, caller, call, target, callers } =
                self.candidates.swap_remove(index);
            // Unrolling a recursion further gains nothing for its size.
            let recurs = callers.len() > 1 && callers.contains(&callee.code_address);
            let label = callee.label();
            let (at, _) = self.verbs[caller].calls[call];
            let is_failing = self.verbs[caller].instructions[at].history.get() & history::FAILED != 0;
            if recurs
                || !self.keeps_its_header(&callee.code)
                || !self.vm.jit.may_compile(&label)
                || !budget.admits(&callee.code, heat, is_failing)
            {
                continue;
            }
            self.verbs[caller].calls[call].1.targets[target].inlined = Some(self.verbs.len());
            self.add_object(callee.owner);
            if self.vm.meter.is_on {
                self.vm.meet(&callee, &callee.code);
            }
            self.add_verb(&callee, &callee.code, 0, label, heat, &callers);
        }
    }

    /// An inlined verb's header is written from what the compiler knows, so no built-in may change it unseen.
    fn keeps_its_header(&self, code: &Code) -> bool {
        let mut builtins = code.instructions.iter().filter_map(|instruction| self.builtin(instruction));
        builtins
            .all(|facts| facts.reach < Reach::Header || facts.name == "set_task_perms" && !facts.is_protected)
    }

    fn builtin(&self, instruction: &ProfiledInstruction) -> Option<BuiltinFacts> {
        let calls_one = matches!(instruction.op, Opcode::CallBuiltin | Opcode::Intrinsic | Opcode::Pass);
        let builtin = calls_one.then(|| self.vm.builtins.get(instruction.aux))?;
        Some(BuiltinFacts {
            name: builtin.name,
            min_args: builtin.min_args,
            max_args: builtin.max_args,
            types: builtin.types,
            result: builtin.result,
            reach: builtin.reach,
            direct: builtin.direct.map(|direct| direct as usize),
            is_protected: self.vm.protected[instruction.aux as usize],
        })
    }

    fn property(&mut self, site: &PropSite, is_on_system: bool) -> PropertyFacts {
        let may_be_constant = is_on_system && !self.vm.jit.unstable_names.contains(site.name());
        let on_system =
            may_be_constant.then(|| self.vm.world.watch_system_object(site.name())).flatten().map(|id| {
                self.add_object(id);
                (id, self.offer(Assumption::System { name: site.name().clone(), id }))
            });
        PropertyFacts {
            site_address: ptr::from_ref(site).addr(),
            route: self.vm.world.property_route(site),
            waif_route: self.vm.world.waif_property_route(site),
            is_ordinary: site.is_ordinary(),
            lacking_layout: site.lacking_layout(),
            on_system,
        }
    }

    fn target(&mut self, callee: &Callee, class: Option<u64>, assumption: Assumption) -> Target {
        let callee = CalleeFacts {
            address: ptr::from_ref(callee).expose_provenance(),
            code_address: callee.code_address.addr(),
            owner: callee.owner,
            verb_variable: Constant::of(&callee.verb_variable),
        };
        Target { callee, class, assumption: self.offer(assumption), inlined: None }
    }

    /// The highest object with the same class, which is the least likely to be recycled.
    fn lasting_witness(&self, mut witness: ObjId, class: u64) -> ObjId {
        while let Some(parent) = self.vm.world.object(witness).map(|object| object.parent())
            && self.vm.world.verb_class(parent) == Some(class)
        {
            witness = parent;
        }
        witness
    }

    /// Also gives each target's callee, and the calls that it has had.
    fn call(
        &mut self,
        instruction: &ProfiledInstruction,
        site: &CallSite,
        name: &Str,
    ) -> (CallFacts, Vec<(Rc<Callee>, u32)>) {
        let plain = site.selector.get_or_init(|| self.vm.selectors.named(name));
        let is_for_waifs = instruction.seen_a.get() == 1 << (layout::WAIF & 15);
        let selector = if is_for_waifs { self.vm.selectors.for_waifs(plain) } else { plain };
        let mut sightings: Vec<_> = site.sightings().collect();
        sightings.sort_by_key(|sighting| std::cmp::Reverse(sighting.calls));
        let mut facts = CallFacts {
            selector_address: Some(Rc::as_ptr(plain).addr()),
            has_one_class: !site.has_met_several_classes.get(),
            is_complete: site.has_seen_few(),
            ..CallFacts::default()
        };
        let mut callees: Vec<(Rc<Callee>, u32)> = Vec::new();
        for sighting in sightings {
            let class = sighting.class;
            if self.vm.world.verb_class(sighting.witness) != Some(class) {
                facts.is_complete = false;
                continue;
            }
            let witness = self.lasting_witness(sighting.witness, class);
            let found = self.vm.find_verb(selector, &Value::Obj(witness), Receiver { class, witness });
            let Some(Ok(callee)) = shared(found) else {
                facts.is_complete = false;
                continue;
            };
            if callees.iter().all(|(known, _)| !Rc::ptr_eq(known, &callee)) {
                let assumption =
                    Assumption::Verb { selector: selector.clone(), class, witness, callee: callee.clone() };
                facts.targets.push(self.target(&callee, (!is_for_waifs).then_some(class), assumption));
                callees.push((callee, sighting.calls));
            }
        }
        (facts, callees)
    }

    fn pass(&mut self, from: &Callee, calls: u32) -> (CallFacts, Vec<(Rc<Callee>, u32)>) {
        let (Value::Obj(definer), Some(Ok(callee))) = (&from.definer, shared(self.vm.find_pass(from))) else {
            return Default::default();
        };
        let assumption = Assumption::Pass {
            selector: self.vm.selectors.named(&from.name),
            definer: *definer,
            // SAFETY: every callee is made in an `Rc`, and this one is in use.
            _from: Rc::downgrade(&unsafe { Callee::share(from) }),
            callee: callee.clone(),
        };
        let facts = CallFacts {
            passes_from: Some(ptr::from_ref(from).addr()),
            targets: vec![self.target(&callee, None, assumption)],
            ..CallFacts::default()
        };
        (facts, vec![(callee, calls)])
    }

    fn add_verb(
        &mut self,
        callee: &Callee,
        code: &Code,
        entry_point: usize,
        label: String,
        heat: f32,
        callers: &[*const Code],
    ) {
        let entry = &code.entry_points[entry_point];
        let own_loop = code.loop_ends().find(|(head, _)| entry_point != 0 && *head == entry.start as usize);
        let end = own_loop.map_or(code.instructions.len(), |(_, end)| end);
        let is_reached = reached(code, entry.start as usize..end);
        let callers = [callers, &[ptr::from_ref(code)]].concat();
        let mut system_reads = 0;
        let mut is_on_system = vec![false; code.property_sites.len()];
        let (mut calls, mut builtins, mut recoveries) = (Vec::new(), Vec::new(), Vec::new());
        for (index, instruction) in code.instructions.iter().enumerate() {
            builtins.extend(self.builtin(instruction).map(|facts| (index, facts)));
            recoveries.extend(Recovery::at(code, index).map(|recovery| (index, recovery)));
            if !is_reached[index] && !self.everything || calls.len() == MOST_STUDIED_CALLS {
                continue;
            }
            let constant = |operand: crate::bytecode::Operand| {
                operand.is_constant().then(|| &code.constants[operand.index()])
            };
            let named = constant(instruction.a).and_then(Value::as_obj);
            let (facts, callees) = match (instruction.op, constant(instruction.b).and_then(Value::as_str)) {
                (Opcode::GetProperty, _) if named == Some(SYSTEM) => {
                    is_on_system[instruction.aux as usize] = system_reads < MOST_STUDIED_CALLS;
                    system_reads += 1;
                    self.add_object(SYSTEM);
                    continue;
                }
                (Opcode::CallVerb, Some(name)) => {
                    named.into_iter().for_each(|id| self.add_object(id));
                    self.call(instruction, &code.call_sites[instruction.aux as usize], name)
                }
                (Opcode::Pass, _) => self.pass(callee, entry.visits.get()),
                _ => continue,
            };
            for (target, (callee, count)) in callees.into_iter().enumerate() {
                if !InliningBudget::could_admit(&callee.code, callers.len()) {
                    continue;
                }
                let heat = heat * count as f32 / entry.visits.get().max(1) as f32;
                let (caller, call) = (self.verbs.len(), calls.len());
                self.candidates.push(Candidate {
                    callee,
                    heat,
                    caller,
                    call,
                    target,
                    callers: callers.clone(),
                });
            }
            calls.push((index, facts));
        }
        let sites = code.property_sites.iter().zip(is_on_system);
        let properties = sites.map(|(site, is_on_system)| self.property(site, is_on_system)).collect();
        let inheritable = COMMAND_VARIABLES.into_iter().chain([Predefined::Player]);
        self.offer.verbs.push(code.this.clone());
        self.verbs.push(VerbCopy {
            label,
            listing: self.vm.jit.tiering.listings.then(|| code.listing()),
            instructions: code.instructions.to_vec(),
            instructions_address: code.instructions.as_ptr().addr(),
            code_address: ptr::from_ref(code).addr(),
            constants: code.constants.iter().map(Constant::of).collect(),
            operands: code.operands.to_vec(),
            places: code.places.to_vec(),
            scopes: code.scopes.to_vec(),
            scatters: code.scatters.to_vec(),
            updates: code.updates.to_vec(),
            properties,
            calls,
            builtins,
            recoveries,
            loop_ends: code.loop_ends().collect(),
            variables_end: code.variables.end,
            frame_size: code.frame_size,
            debug: code.debug,
            inherited: inheritable.filter_map(|it| Some((it, code.variables.assigned_home(it)?))).collect(),
        });
    }
}
