//! Lowering assignments to properties and to parts of values, and scattering assignments.

use stampede_lang::ast::{Expr, NodeId, ScatterKind, ScatterTarget, VarId};
use stampede_lang::classic::Site;
use stampede_value::{Value, with_stack};

use super::StackSlot;
use super::builder::{Builder, Dest, Label, Mark};
use crate::bytecode::{Instruction, Intrinsic, Need, Opcode, Operand, Root, Scatter, Step, Update};

/// The left side of an assignment, evaluated.
struct Target {
    owner: Owner,
    /// Outermost first.
    parts: Vec<Part>,
}

enum Owner {
    Variable(VarId),
    /// The instruction that will store it, which lacks only its value.
    Property(Instruction),
}

struct Part {
    /// That of an index. A range has none.
    id: NodeId,
    /// Just below the container.
    mark: Mark,
    container: Operand,
    key: Operand,
    /// The end of a range.
    to: Option<Operand>,
}

/// An `Update` whose ticks are not known until the instructions that it skips have been emitted.
struct PendingUpdate {
    index: usize,
    first_skipped: usize,
    done: Label,
}

impl Builder<'_> {
    fn target(&mut self, expr: &Expr) -> Target {
        with_stack(|| match expr {
            Expr::Variable(variable) => Target { owner: Owner::Variable(*variable), parts: Vec::new() },
            Expr::Property { object, name } => {
                let operands = [object, name].map(|part| self.operand(part));
                let store = self.property_access(Opcode::SetProperty, Opcode::SetNamed, &operands);
                Target { owner: Owner::Property(store), parts: Vec::new() }
            }
            Expr::Index { id, base, index } => {
                let (mut target, mark, container) = self.container(base);
                let [key] = self.subscripts(container, [index]);
                target.parts.push(Part { id: *id, mark, container, key, to: None });
                target
            }
            Expr::Range { base, from, to } => {
                let (mut target, mark, container) = self.container(base);
                let [key, to] = self.subscripts(container, [from, to]);
                target.parts.push(Part { id: 0, mark, container, key, to: Some(to) });
                target
            }
            _ => unreachable!("the parser checks what can be assigned to"),
        })
    }

    /// Evaluates a target, and then its current value.
    fn container(&mut self, expr: &Expr) -> (Target, Mark, Operand) {
        let target = self.target(expr);
        let mark = self.mark();
        let fetch = match (target.parts.last(), &target.owner) {
            (None, Owner::Variable(_)) => return (target, mark, self.operand(expr)),
            (None, Owner::Property(store)) => {
                self.charge(1);
                let op = if store.op == Opcode::SetProperty { Opcode::GetProperty } else { Opcode::GetNamed };
                Instruction {
                    aux: store.aux,
                    ..Instruction::on(op, &[store.a.borrowed(), store.b.borrowed()])
                }
            }
            (Some(part), _) => {
                self.wait_point(Site::Index(part.id), mark, None);
                Instruction {
                    when: true,
                    ..Instruction::on(Opcode::Index, &[part.container.borrowed(), part.key.borrowed()])
                }
            }
        };
        self.produce(fetch, mark, Dest::Temporary);
        (target, mark, self.hold_top())
    }

    pub(super) fn assign(&mut self, target: &Expr, value: &Expr, dest: Dest) {
        let outer = self.mark();
        // The value of `x[i] = v` is `v`, which needs a place below everything that the assignment consumes.
        let kept = (dest != Dest::Discard && !matches!(target, Expr::Property { .. })).then(|| {
            let zero = self.constant(Value::ZERO);
            self.copy(zero, outer, Dest::Temporary);
            self.top_temporary()
        });
        let mark = self.mark();
        let target = self.target(target);
        let is_operation =
            matches!(value, Expr::List(_) | Expr::Binary(..) | Expr::Range { .. } | Expr::BuiltinCall { .. });
        let mut value = self.operand(value);
        let mut updates = Vec::new();
        if dest == Dest::Discard && is_operation && value.is_temporary() && self.last_instruction_edits() {
            updates.extend(self.begin_update(&target, target.parts.len(), mark));
        }
        if let Some(kept) = kept {
            self.emit(Instruction {
                dst: kept.borrowed(),
                ..Instruction::on(Opcode::Move, &[value.borrowed()])
            });
        }
        for (depth, part) in target.parts.iter().enumerate().rev() {
            let store = match part.to {
                Some(to) => {
                    let store = Instruction::on(Opcode::SetRange, &[part.container]);
                    self.with_list(store, &[part.container, part.key, to, value])
                }
                None => {
                    self.charge(1);
                    self.wait_point(Site::SetIndex(part.id), part.mark, kept);
                    Instruction::on(Opcode::SetIndex, &[part.container, part.key, value])
                }
            };
            if let (0, Owner::Variable(variable)) = (depth, &target.owner) {
                self.produce(store, part.mark, Dest::Variable(*variable));
                break;
            }
            self.produce(store, part.mark, Dest::Temporary);
            value = self.hold_top();
            if dest == Dest::Discard && depth + 1 == target.parts.len() {
                updates.extend(self.begin_update(&target, depth, mark));
            }
        }
        if let Owner::Property(store) = target.owner {
            self.charge(1);
            self.produce(
                Instruction { c: value, ..store },
                mark,
                if kept.is_some() { Dest::Discard } else { dest },
            );
        }
        for PendingUpdate { index, first_skipped, done } in updates {
            self.updates[index].ticks =
                self.instructions[first_skipped..].iter().map(|skipped| i64::from(skipped.ticks)).sum();
            self.bind(done);
        }
        if let Some(kept) = kept {
            self.copy(kept, outer, dest);
        }
    }

    /// Whether the last instruction makes a changed copy of a temporary.
    fn last_instruction_edits(&self) -> bool {
        self.instructions.last().is_some_and(|last| {
            let is_number =
                |operand: Operand| operand.is_constant() && !self.constants[operand.index()].is_heap();
            let edits = match last.op {
                Opcode::MakeList | Opcode::Slice => true,
                Opcode::Add => !is_number(last.b),
                _ => last.intrinsic.is_some_and(Intrinsic::edits),
            };
            edits && last.a.is_temporary()
        })
    }

    /// Puts an `Update` before the last instruction, which edits what the first `depth` parts lead to.
    fn begin_update(&mut self, target: &Target, depth: usize, mark: Mark) -> Option<PendingUpdate> {
        let root = match &target.owner {
            _ if depth > Update::DEEPEST || target.parts[..depth].iter().any(|part| part.to.is_some()) => {
                return None;
            }
            Owner::Variable(variable) => Root::Variable(self.home(*variable)),
            Owner::Property(store) if store.op == Opcode::SetProperty => {
                Root::Property { object: store.a, site: store.aux }
            }
            Owner::Property(_) => return None,
        };
        // The root is emptied while the editor runs, so nothing else may be read from it.
        let editor = self.instructions.last()?;
        let listed = self.operands_of(editor);
        let keys = target.parts.iter().map(|part| &part.key);
        let is_read = |home| {
            listed.iter().chain([&editor.b, &editor.c]).chain(keys).any(|read| read.unspliced() == home)
        };
        if let Root::Variable(home) = root
            && is_read(home)
        {
            return None;
        }
        let a = editor.a.borrowed();
        let consumed = ((editor.live_end() - mark.end as usize) / size_of::<Value>()) as u16;
        let path = target.parts[..depth]
            .iter()
            .map(|part| Step { container: part.container, key: part.key })
            .collect();
        let aux = self.updates.len();
        self.updates.push(Update { root, path, ticks: 0 });
        let (done, update) = (self.label(), Instruction::on(Opcode::Update, &[a]));
        self.insert_before_last(
            Instruction { aux: aux as u32, first_consumed: mark.end, consumed, ..update },
            done,
        );
        Some(PendingUpdate { index: aux, first_skipped: self.instructions.len() - 1, done })
    }

    pub(super) fn scatter(&mut self, targets: &[ScatterTarget], value: &Expr, dest: Dest) {
        let mark = self.mark();
        let may_change = |variable: &VarId| {
            targets.iter().any(|target| {
                target.variable == *variable || matches!(target.kind, ScatterKind::Optional(Some(_)))
            })
        };
        let is_safe_in_place =
            dest == Dest::Discard && !matches!(value, Expr::Variable(variable) if may_change(variable));
        let source = if is_safe_in_place { self.operand(value) } else { self.temporary(value) };
        self.scatter_from(
            source.borrowed(),
            if dest == Dest::Discard { Operand::NONE } else { source.borrowed() },
            targets,
        );
        self.copy(source, mark, dest);
    }

    /// Without the `d` bit, a failure assigns nothing and leaves its error in `error`.
    pub(super) fn scatter_from(&mut self, source: Operand, error: Operand, targets: &[ScatterTarget]) {
        let mark = self.mark();
        self.stack.extend((source == Operand::ARGS).then_some(StackSlot::Value(source)));
        let need = |target: &ScatterTarget| match target.kind {
            ScatterKind::Required => Need::Required,
            ScatterKind::Optional(_) => Need::Optional,
            ScatterKind::Rest => Need::Rest,
        };
        let count = |wanted: Need| targets.iter().filter(|target| need(target) == wanted).count();
        let (required, aux, done) = (count(Need::Required), self.scatters.len() as u32, self.label());
        self.scatters.push(Scatter {
            targets: targets.iter().map(|target| (self.home(target.variable), need(target))).collect(),
            required,
            optional: count(Need::Optional),
            has_rest: count(Need::Rest) > 0,
        });
        self.charge_unchecked();
        self.jump(
            Instruction { aux, dst: error, ..Instruction::on(Opcode::Scatter, &[source]) },
            self.mark(),
            done,
        );
        let bound_before = self.bound.clone();
        let (optional, certain): (Vec<_>, Vec<_>) =
            targets.iter().partition(|target| need(target) == Need::Optional);
        certain.iter().for_each(|target| self.bound.insert(target.variable));
        for (index, target) in optional.iter().enumerate() {
            let ScatterKind::Optional(Some(default)) = &target.kind else { continue };
            let (given, bound_if_given) = (self.label(), self.bound.clone());
            let test = Instruction {
                aux: (required + index) as u32,
                ..Instruction::on(Opcode::JumpIfLonger, &[source])
            };
            self.jump(test, self.mark(), given);
            self.expression(default, Dest::Variable(target.variable));
            self.bind(given);
            self.bound = bound_if_given;
            self.bound.insert(target.variable);
        }
        self.bind(done);
        self.reset(mark);
        if !self.options.debug {
            self.bound = bound_before;
        }
    }
}
