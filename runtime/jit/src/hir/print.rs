//! A function as text, for `--jit-print`.

use std::fmt::{self, Debug, Display, Formatter};

use stampede_value::layout;
use stampede_vm::tier::{Constant, Resume};

use super::cfg::Cfg;
use super::function::{Block, Exit, Function, Node};
use super::op::Op;
use super::types::{self, TypeSet};

impl Debug for Node {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl Debug for Block {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "block{}", self.0)
    }
}

pub fn type_names(set: TypeSet) -> String {
    let names = |set: TypeSet| {
        let members = types::NAMES.iter().filter(|(member, _)| set & member != 0);
        members.map(|(_, name)| *name).collect::<Vec<_>>().join("|")
    };
    match (set & types::ANY, set & types::FAILED) {
        (0, 0) => "nothing".into(),
        (types::ANY, 0) => "any".into(),
        (types::ANY, _) => "any|failed".into(),
        (values, 0) if values.count_ones() > 7 => format!("not {}", names(types::ANY & !values)),
        _ => names(set),
    }
}

fn constant(constant: Constant) -> String {
    match constant.tag {
        layout::INT => (constant.payload as i64).to_string(),
        layout::OBJ => format!("#{}", constant.payload as i64),
        layout::FLOAT => format!("{:?}", f64::from_bits(constant.payload)),
        layout::UNBOUND => "_".into(),
        layout::STR | layout::LIST => {
            format!("{}({})", type_names(types::of_tag(constant.tag)), constant.length)
        }
        tag => type_names(types::of_tag(tag)),
    }
}

fn op_name(op: Op) -> String {
    match op {
        Op::Constant(value) => constant(value),
        Op::Address(_) => "@".into(),
        Op::Guard(_) => "Guard".into(),
        Op::Narrow(_) => "Narrow".into(),
        Op::Retag(_) => "Retag".into(),
        Op::HasType(wanted) => format!("HasType({})", type_names(wanted)),
        Op::LoadValue { lender, .. } => format!("LoadValue({lender:?})"),
        Op::Helper(helper) => format!("{helper:?}"),
        Op::DirectBuiltin { name, .. } => format!("DirectBuiltin({name})"),
        Op::Builtin { name, .. } => format!("Builtin({name})"),
        other => format!("{other:?}"),
    }
}

impl Function {
    fn show(&self, node: Node) -> String {
        match self.recipe(node) {
            Some(parts) => format!("{}({})", op_name(self[node].op), self.show_all(parts)),
            None if self[node].op.floats() => op_name(self[node].op),
            None => format!("{node:?}"),
        }
    }

    fn show_all(&self, nodes: &[Node]) -> String {
        nodes.iter().map(|node| self.show(*node)).collect::<Vec<_>>().join(", ")
    }

    fn show_exit(&self, exit: &Exit) -> String {
        let snapshot = &self[exit.snapshot];
        let mut text = match exit.resume {
            Resume::Before { reason, .. } => reason.name().to_owned(),
            Resume::Unfinished { .. } => "unfinished".to_owned(),
        };
        let mut values = &snapshot.values[..];
        for frame in snapshot.frames.iter() {
            let own = values.split_off(..frame.value_count()).unwrap_or_default();
            text += &format!(" at {} [{}]", frame.instruction, self.show_all(own));
        }
        if snapshot.unpaid_ticks != 0 {
            text += &format!(" owing {}", snapshot.unpaid_ticks);
        }
        if !exit.owned.is_empty() {
            text += &format!(" holding {}", self.show_all(&exit.owned));
        }
        text
    }

    /// An operand that is handed over has a `!`.
    pub fn show_instruction(&self, node: Node) -> String {
        let instruction = &self[node];
        let operand = |(position, operand): (usize, &Node)| {
            self.show(*operand)
                + if instruction.gives.unbounded_shr(position as u32) & 1 == 1 { "!" } else { "" }
        };
        let operands: Vec<String> = instruction.args.iter().enumerate().map(operand).collect();
        let mut text = format!("{} {}", op_name(instruction.op), operands.join(", ")).trim_end().to_owned();
        if super::effects::has_result(instruction.op) {
            text = format!("{node:?}: {} = {text}", type_names(instruction.types));
        }
        match &instruction.exit {
            Some(exit) => format!("{text}  ; {}", self.show_exit(exit)),
            None => text,
        }
    }
}

impl Display for Function {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for block in Cfg::of(self).order {
            let typed = |node: &Node| format!("{node:?}: {}", type_names(self.types(*node)));
            let parameters: Vec<String> = self[block].parameters.iter().map(typed).collect();
            writeln!(f, "{block:?}({})", parameters.join(", "))?;
            for &node in &self[block].nodes {
                writeln!(f, "    {}", self.show_instruction(node))?;
            }
        }
        Ok(())
    }
}
