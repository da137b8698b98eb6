//! Finds the types of blocks' parameters, and so of all that is made from them.

use crate::hir::cfg::Cfg;
use crate::hir::{Function, Node, Op, effects, types};

pub fn infer_types(function: &mut Function) {
    let cfg = Cfg::of(function);
    remove_needless_parameters(function, &cfg);
    for &block in &cfg.order {
        function[block].parameters.clone().into_iter().for_each(|node| function[node].types = types::NOTHING);
    }
    // Types only grow, and only a back edge can bring news to a block that has been seen.
    let mut has_grown = true;
    while std::mem::take(&mut has_grown) {
        for &block in &cfg.order {
            for index in 0..function[block].nodes.len() {
                let node = function[block].nodes[index];
                function[node].types = effects::result_types(function, node);
            }
            let jump = function.terminator(block);
            let Op::Jump(to) = function[jump].op else { continue };
            for position in 0..function[jump].args.len() {
                let (parameter, given) =
                    (function[to].parameters[position], function.types(function[jump].args[position]));
                has_grown |= cfg.is_back_edge(block, to) && !types::within(given, function.types(parameter));
                function[parameter].types |= given;
            }
        }
    }
}

/// Those that are given the same value on every way in, under whatever names.
fn remove_needless_parameters(function: &mut Function, cfg: &Cfg) {
    let mut has_removed = true;
    while std::mem::take(&mut has_removed) {
        for &block in &cfg.order {
            let predecessors = cfg.predecessors(block);
            for (position, parameter) in function[block].parameters.clone().into_iter().enumerate() {
                let given =
                    predecessors.iter().map(|from| function[function.terminator(*from)].args[position]);
                if let Some(only) = only_value(function, parameter, given) {
                    function.replace(parameter, only);
                    has_removed = true;
                }
            }
            function.retain_parameters(block, predecessors, |function, node| function[node].block.is_some());
        }
        function.apply_replacements();
    }
}

fn only_value(function: &Function, parameter: Node, given: impl Iterator<Item = Node>) -> Option<Node> {
    let mut others =
        given.map(|value| function.resolved(value)).filter(|value| function.root(*value) != parameter);
    let first = others.next()?;
    // What uses it may rely on guards that each way in has made for itself.
    let common = others.try_fold(first, |common, other| function.common_name(common, other));
    common.filter(|common| types::within(function.types(*common), function.types(parameter)))
}
