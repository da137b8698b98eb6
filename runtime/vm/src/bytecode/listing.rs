//! Instructions as text, for `--jit-print bytecode`.

use std::fmt::Write;

use super::instruction::{Instruction, Operand};
use super::tables::Tables;

impl Tables {
    pub(crate) fn listing_of<'a>(&self, instructions: impl Iterator<Item = &'a Instruction>) -> String {
        let mut text = String::new();
        for (index, (instruction, place)) in instructions.zip(&self.places).enumerate() {
            let Instruction { op, ticks, dst, a, b, c, target, .. } = instruction;
            let _ = write!(text, "{index:4}  line {:<3} ticks {ticks}  {op:?}", place.line);
            if *dst != Operand::NONE {
                let _ = write!(text, " {dst:?} <-");
            }
            let listed = if instruction.count > 0 { self.operand_list(instruction) } else { &[] };
            for operand in [a, b, c].into_iter().chain(listed).filter(|operand| **operand != Operand::NONE) {
                let _ = match self.constants.get(operand.index()).filter(|_| operand.is_constant()) {
                    Some(constant) => write!(text, " {constant:?}"),
                    None => write!(text, " {operand:?}"),
                };
            }
            if instruction.count == 0 && *target != 0 {
                let _ = write!(text, " -> {target}");
            }
            text.push('\n');
        }
        text
    }
}
