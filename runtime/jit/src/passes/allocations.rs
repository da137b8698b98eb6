//! Removes what nothing uses, and leaves to the exits the lists and strings that only snapshots hold.

use crate::hir::cfg::Cfg;
use crate::hir::effects::{self, Freedom};
use crate::hir::fold::Cursor;
use crate::hir::{Function, Node, Op};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    None,
    AtExits,
    Built,
}

/// Recipes can share parts, and whatever walks one goes through those again each time.
const MOST_INGREDIENTS: usize = 48;

/// Takes the size of a value's recipe off `room`. None if that does not have it.
fn fit_recipe(function: &Function, node: Node, room: usize) -> Option<usize> {
    let mut parts = effects::recipe(&function[node]).into_iter().flatten();
    parts.try_fold(room.checked_sub(1)?, |room, part| fit_recipe(function, *part, room))
}

struct Marker<'a> {
    function: &'a Function,
    cfg: &'a Cfg,
    needs: Vec<Need>,
    pending: Vec<(Node, Need)>,
    is_snapshot_marked: Vec<bool>,
}

impl Marker<'_> {
    fn mark(&mut self, node: Node, need: Need) {
        if self.needs[node.index()] >= need {
            return;
        }
        let function = self.function;
        let instruction = &function[node];
        // A variable's string may outlive a later edit of the string that it came from, which could then not be in place.
        let recipe =
            effects::recipe(instruction).filter(|_| instruction.op == Op::NewList || !instruction.is_named);
        let recipe = recipe.filter(|_| fit_recipe(function, node, MOST_INGREDIENTS).is_some());
        let need = if recipe.is_some() { need } else { Need::Built };
        if self.needs[node.index()] >= need {
            return;
        }
        self.needs[node.index()] = need;
        match (instruction.op, recipe) {
            (_, Some(parts)) if need == Need::AtExits => {
                self.pending.extend(parts.iter().map(|part| (*part, need)))
            }
            (Op::Keep, _) => self.pending.push((instruction.args[0], Need::AtExits)),
            (Op::Jump(_), _) => {}
            (Op::Parameter, _) => {
                let block = instruction.block.expect("a parameter that is used has a block");
                let position = function[block]
                    .parameters
                    .iter()
                    .position(|it| *it == node)
                    .expect("and is listed there");
                let given = |from| (function[function.terminator(from)].args[position], Need::Built);
                self.pending.extend(self.cfg.predecessors(block).iter().copied().map(given));
            }
            _ => self.pending.extend(instruction.args.iter().map(|operand| (*operand, Need::Built))),
        }
        if let Some(exit) = &instruction.exit
            && !std::mem::replace(&mut self.is_snapshot_marked[exit.snapshot.0 as usize], true)
        {
            self.pending.extend(function[exit.snapshot].values.iter().map(|value| (*value, Need::AtExits)));
        }
    }
}

fn find_needs(function: &Function, cfg: &Cfg) -> Vec<Need> {
    let is_required = |node: &Node| {
        let instruction = &function[*node];
        let has_effect = instruction.exit.is_some() || effects::of(instruction.op).freedom == Freedom::Fixed;
        has_effect && !matches!(instruction.op, Op::Anchor { .. })
    };
    let required = cfg.order.iter().flat_map(|block| &function[*block].nodes).copied().filter(is_required);
    let mut marker = Marker {
        function,
        cfg,
        needs: vec![Need::None; function.instructions.len()],
        pending: required.map(|node| (node, Need::Built)).collect(),
        is_snapshot_marked: vec![false; function.snapshots.len()],
    };
    while let Some((node, need)) = marker.pending.pop() {
        marker.mark(node, need);
    }
    marker.needs
}

pub fn remove_unused(function: &mut Function) {
    let cfg = Cfg::of(function);
    let needs = find_needs(function, &cfg);
    let is_built = |node: Node| needs[node.index()] == Need::Built;
    for &block in &cfg.order {
        function.retain_parameters(block, cfg.predecessors(block), |_, node| is_built(node));
    }
    for &block in &cfg.order {
        function.retain_nodes(block, |function, node| {
            if function[node].op != Op::Keep {
                return is_built(node);
            }
            // Releasing a list that was never built releases its items.
            let (mut kept, origin) = (Vec::new(), function[node].origin);
            function.for_each_ingredient(function[node].args[0], &mut |part| kept.push(part));
            let mut cursor = Cursor { function, block, origin };
            for part in kept {
                cursor.emit(Op::Keep, &[part]);
            }
            false
        });
    }
}
