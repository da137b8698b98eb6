//! Removes loads that nothing uses.
//!
//! Translation loads both words of a value before it knows which it will need, and Cranelift keeps every load.

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, Opcode, Value};

pub fn remove_unused_loads(function: &mut Function) {
    function.dfg.resolve_all_aliases();
    let instructions: Vec<Inst> =
        function.layout.blocks().flat_map(|block| function.layout.block_insts(block)).collect();
    let mut uses: SecondaryMap<Value, u32> = SecondaryMap::new();
    instructions.iter().flat_map(|inst| function.dfg.inst_values(*inst)).for_each(|value| uses[value] += 1);
    // Backwards, so that removing one use can expose the load before it.
    for &inst in instructions.iter().rev() {
        use Opcode::*;
        let is_removable = matches!(
            function.dfg.insts[inst].opcode(),
            Load | Uload8 | Uload16 | Uload32 | Uextend | Bitcast
        );
        if is_removable && uses[function.dfg.first_result(inst)] == 0 {
            function.dfg.inst_values(inst).for_each(|value| uses[value] -= 1);
            function.layout.remove_inst(inst);
        }
    }
}
