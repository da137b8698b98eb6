//! The listing that `disassemble()` gives.

use stampede_value::{Str, Value};

use super::operations::Operation;
use super::{Compiled, Encoding, Instruction, Operand, Vector, compile};
use crate::ast::Program;

const BYTES_PER_LINE: usize = 5;

/// `builtin_number` gives the byte that stands for a built-in.
pub fn disassemble(program: &Program, builtin_number: &dyn Fn(&str) -> u8) -> Vec<Str> {
    let compiled = compile(program, Encoding::of(program.dialect));
    let mut lister = Lister { compiled: &compiled, builtin_number, lines: Vec::new() };
    lister.line(format!("Language version number: {}", program.version));
    lister.line(format!("First line number: {}", program.body.first().map_or(1, |first| first.line)));
    if let Some((main, forks)) = compiled.vectors.split_last() {
        lister.vector("Main code vector:", main);
        for (number, fork) in forks.iter().enumerate() {
            lister.vector(&format!("Forked code vector {number}:"), fork);
        }
    }
    lister.lines
}

struct Lister<'a> {
    compiled: &'a Compiled<'a>,
    builtin_number: &'a dyn Fn(&str) -> u8,
    lines: Vec<Str>,
}

impl Lister<'_> {
    fn line(&mut self, text: impl AsRef<[u8]>) {
        self.lines.push(Str::new(text));
    }

    fn vector(&mut self, title: &str, vector: &Vector) {
        let widths = vector.widths;
        self.line("");
        self.line(title);
        self.line("=".repeat(title.len()));
        self.line(format!(
            "[Bytes for labels = {}, literals = {}, forks = {}, variables = {}, stack refs = {}]",
            widths.label, widths.literal, widths.fork, widths.variable, widths.stack
        ));
        self.line(format!("[Maximum stack size = {}]", vector.max_stack));
        for (instruction, offset) in vector.instructions.iter().zip(&vector.offsets) {
            self.instruction(vector, instruction, *offset);
        }
    }

    fn instruction(&mut self, vector: &Vector, instruction: &Instruction, offset: u32) {
        let operation = instruction.operation;
        let mut bytes: Vec<u8> = self.compiled.encoding.opcodes(instruction).collect();
        let tick = if operation.costs_a_tick() { " * " } else { "   " };
        let mut text = [tick, operation.mnemonic()].concat().into_bytes();
        for (position, &operand) in instruction.operands.iter().enumerate() {
            let (number, shown) = self.operand(vector, operand);
            bytes.extend(&number.to_be_bytes()[4 - vector.widths.of_operand(operand) as usize..]);
            // A scatter reads `2/1/3: a/0 b/1 20`.
            text.extend(match (operation, position) {
                (Operation::Scatter, 3) => &b": "[..],
                (Operation::Scatter, _) if position == 1 || (position > 0 && position % 2 == 0) => b"/",
                _ => b" ",
            });
            text.extend(shown.as_bytes());
        }
        let mut line = format!("{offset:3}:");
        for (index, byte) in bytes.iter().enumerate() {
            if index > 0 && index % BYTES_PER_LINE == 0 {
                self.line(std::mem::replace(&mut line, "    ".into()));
            }
            line += &format!(" {byte:03}");
        }
        line += &"    ".repeat(bytes.len().next_multiple_of(BYTES_PER_LINE) - bytes.len());
        self.line([line.as_bytes(), &text].concat());
    }

    /// The number that encodes it, and how it is shown.
    fn operand(&self, vector: &Vector, operand: Operand) -> (u32, Str) {
        let plain = |number: u32| (number, number.to_string().into());
        match operand {
            Operand::Variable(variable) | Operand::ShortVariable(variable) => {
                (variable, self.compiled.program.variables[variable as usize].clone())
            }
            Operand::Number(number) => (0, number.to_string().into()),
            Operand::Builtin(name) => ((self.builtin_number)(name).into(), name.into()),
            Operand::Literal(index) => (index, literal(&self.compiled.literals[index as usize])),
            Operand::Label(label) => plain(vector.offset_of(label)),
            Operand::Count(count) => plain(count as u32),
            Operand::Fork(number) | Operand::Stack(number) | Operand::NoDefault(number) => plain(number),
        }
    }
}

/// LambdaMOO shows a float as `<literal type = 137>`, but its value is of more use.
fn literal(value: &Value) -> Str {
    match value {
        Value::Unbound => "<literal type = 6>".into(),
        _ => value.to_literal(),
    }
}
