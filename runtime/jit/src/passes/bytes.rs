//! Where ways join that each have a string of one byte, passes the byte, so that what follows can work on that.

use crate::hir::cfg::Cfg;
use crate::hir::fold::Cursor;
use crate::hir::{Function, Node, Op, types};

pub fn unbox_bytes(function: &mut Function) {
    let cfg = Cfg::of(function);
    for &block in &cfg.order {
        let jumps: Vec<Node> =
            cfg.predecessors(block).iter().map(|from| function.terminator(*from)).collect();
        for (position, parameter) in function[block].parameters.clone().into_iter().enumerate() {
            let origin = function[function[block].nodes[0]].origin;
            let byte_of = |jump: &Node| {
                let text = function.resolved(function[*jump].args[position]);
                Cursor { function, block, origin }.only_byte(text)
            };
            let Some(bytes) = jumps.iter().map(byte_of).collect::<Option<Vec<Node>>>() else { continue };
            jumps.iter().zip(bytes).for_each(|(jump, byte)| function[*jump].args[position] = byte);
            let byte = function.add_parameter(block, types::INT);
            function[block].parameters.swap_remove(position);
            let text = function.create(Op::ByteText, &[byte], None, origin);
            function[text].block = Some(block);
            function[block].nodes.insert(0, text);
            function.replace(parameter, text);
        }
    }
    function.apply_replacements();
}
