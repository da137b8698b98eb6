//! From a request to finished SSA: building, the passes and the verifier.

use stampede_vm::tier::{AssumptionId, Request};

use crate::JitOptions;
use crate::build::build;
use crate::hir::Function;
use crate::hir::verify::verify;
use crate::passes::PASSES;

pub const BUILD: &str = "build";

/// `None` if the code is too large to be worth compiling.
pub fn optimize(
    request: &Request,
    options: &JitOptions,
    name: &str,
) -> Result<Option<(Function, Vec<AssumptionId>)>, String> {
    let Some((mut function, assumptions)) = build(request, options.stress) else { return Ok(None) };
    function.confirms_types = options.confirms_types;
    let is_strict = options.verifies_each_pass || cfg!(debug_assertions);
    let review = |function: &Function, stage: &str, is_last: bool| {
        if options.print_stages.iter().any(|wanted| wanted == stage) {
            eprintln!("; SSA of {name}, after {stage}\n{function}");
        }
        let is_due = is_last || is_strict;
        let verdict = if is_due { verify(function, is_last) } else { Ok(()) };
        let verdict = verdict.map_err(|fault| format!("the verifier found a fault after {stage}: {fault}"));
        assert!(verdict.is_ok() || !is_strict, "{verdict:?}\n{function}");
        verdict
    };
    review(&function, BUILD, false)?;
    for (index, pass) in PASSES.iter().enumerate() {
        (pass.run)(&mut function);
        review(&function, pass.name, index + 1 == PASSES.len())?;
    }
    Ok(Some((function, assumptions)))
}
