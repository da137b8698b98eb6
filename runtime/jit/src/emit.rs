//! From SSA to executable memory.
//!
//! Each compilation gets a `JITModule` of its own, since a module can only be freed whole. Its pages are
//! written first and made executable after, never both at once.

use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Linkage, Module, default_libcall_names};
use stampede_vm::tier::{Compiled, ExitTable, MachineCode, Origin, Request};

use crate::lower::{NO_ORIGIN, Target, build_preserving_thunk, lower};
use crate::{JitOptions, pipeline};

/// Once live machine code takes this much memory, further verbs are interpreted.
const MAX_CODE_BYTES: usize = 128 << 20;
const PAGE: usize = 4096;

static CODE_BYTES: AtomicUsize = AtomicUsize::new(0);
/// It is made once, and serves all machine code for as long as the process runs.
static PRESERVING_THUNK: OnceLock<Result<Executable, String>> = OnceLock::new();

struct Executable {
    module: std::sync::Mutex<Option<JITModule>>,
    address: usize,
    size: usize,
}

impl Drop for Executable {
    fn drop(&mut self) {
        CODE_BYTES.fetch_sub(self.size.next_multiple_of(PAGE), Relaxed);
        if let Ok(Some(module)) = self.module.get_mut().map(Option::take) {
            // SAFETY: the VM drops machine code only when no frame is running it.
            unsafe { module.free_memory() }
        }
    }
}

struct CompiledVerb {
    executable: Executable,
    _exits: Box<ExitTable>,
    /// The offset at which each stretch of code ends, and its index in `origins`.
    stretches: Box<[(u32, u32)]>,
    origins: Box<[(Origin, Option<u32>)]>,
}

impl MachineCode for CompiledVerb {
    fn address(&self) -> usize {
        self.executable.address
    }

    fn size(&self) -> usize {
        self.executable.size
    }

    fn origins(&self, address: usize) -> Vec<Origin> {
        let Some(offset) = address.checked_sub(self.address()).filter(|&offset| offset < self.size()) else {
            return Vec::new();
        };
        // What Cranelift adds has no origin, and serves the instruction that follows it.
        let stretch = self.stretches.partition_point(|&(end, _)| end as usize <= offset);
        let innermost =
            self.stretches.get(stretch).map(|(_, origin)| *origin).filter(|origin| *origin != NO_ORIGIN);
        let outwards = std::iter::successors(innermost, |origin| self.origins[*origin as usize].1);
        outwards.map(|origin| self.origins[origin as usize].0).collect()
    }
}

pub struct Emitter {
    options: JitOptions,
    isa: OwnedTargetIsa,
    context: Context,
    builder: FunctionBuilderContext,
}

impl Emitter {
    pub fn new(options: JitOptions) -> Result<Emitter, String> {
        let mut flags = settings::builder();
        let verify = if cfg!(debug_assertions) { "true" } else { "false" };
        for (name, value) in [
            ("opt_level", "speed"),
            ("enable_verifier", verify),
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
            ("use_colocated_libcalls", "false"),
            ("is_pic", "false"),
        ] {
            flags.set(name, value).map_err(|error| error.to_string())?;
        }
        let isa = cranelift_native::builder()?
            .finish(settings::Flags::new(flags))
            .map_err(|error| error.to_string())?;
        Ok(Emitter { options, isa, context: Context::new(), builder: FunctionBuilderContext::new() })
    }

    /// Forgets a compilation that stopped half way.
    pub fn reset(&mut self) {
        (self.context, self.builder) = (Context::new(), FunctionBuilderContext::new());
    }

    fn preserving_thunk(&mut self) -> Result<usize, String> {
        let thunk = PRESERVING_THUNK.get_or_init(|| {
            self.context.clear();
            build_preserving_thunk(&*self.isa, &mut self.context.func, &mut self.builder);
            self.define("preserving thunk")
        });
        thunk.as_ref().map(|thunk| thunk.address).map_err(Clone::clone)
    }

    /// `None` if the code is too large to be worth compiling.
    pub fn compile(&mut self, request: &Request) -> Result<Option<Compiled>, String> {
        if CODE_BYTES.load(Relaxed) >= MAX_CODE_BYTES {
            return Err(format!("machine code has reached its limit of {} MB", MAX_CODE_BYTES >> 20));
        }
        let verb = &request.verbs[0];
        let name = format!("{} at line {}", verb.label.escape_debug(), verb.places[request.start].line);
        print_listings(request, &name);
        let Some((function, assumptions)) = pipeline::optimize(request, &self.options, &name)? else {
            return Ok(None);
        };
        let preserving_thunk = self.preserving_thunk()?;
        self.context.clear();
        let target = Target { isa: &*self.isa, preserving_thunk };
        let Some(exits) = lower(&function, target, &mut self.context.func, &mut self.builder) else {
            return Ok(None);
        };
        if self.options.print_ir {
            eprintln!("; IR of {name}\n{}", self.context.func);
        }
        self.context.set_disasm(self.options.print_assembly);
        let executable = self.define(&name)?;
        if let Some(assembly) = self.context.compiled_code().and_then(|code| code.vcode.as_ref()) {
            eprintln!("; assembly of {name}\n{assembly}");
        }
        let stretches = self.context.compiled_code().map(stretches).unwrap_or_default();
        let machine_code =
            Box::new(CompiledVerb { executable, _exits: exits, stretches, origins: function.origins.into() });
        Ok(Some(Compiled { machine_code, assumptions }))
    }

    fn define(&mut self, name: &str) -> Result<Executable, String> {
        let mut module = JITModule::new(JITBuilder::with_isa(self.isa.clone(), default_libcall_names()));
        let address = self.define_in(&mut module, name);
        let size = self.context.compiled_code().map_or(0, |code| code.code_buffer().len());
        CODE_BYTES.fetch_add(size.next_multiple_of(PAGE), Relaxed);
        let mut executable = Executable { module: Some(module).into(), address: 0, size };
        executable.address = address.map_err(|error| format!("{error:?}"))?;
        if self.options.perf_map {
            let path = format!("/tmp/perf-{}.map", std::process::id());
            let map = std::fs::File::options().create(true).append(true).open(path);
            let written = map.and_then(|mut map| writeln!(map, "{:x} {size:x} {name}", executable.address));
            written.unwrap_or_else(|error| tracing::warn!("JIT: cannot write the perf map: {error}"));
        }
        Ok(executable)
    }

    fn define_in(&mut self, module: &mut JITModule, name: &str) -> Result<usize, Box<dyn std::error::Error>> {
        // Under `perf record`, Cranelift writes this name to the map as well.
        let function = module.declare_function(name, Linkage::Local, &self.context.func.signature)?;
        module.define_function(function, &mut self.context)?;
        module.finalize_definitions()?;
        Ok(module.get_finalized_function(function) as usize)
    }
}

fn print_listings(request: &Request, name: &str) {
    for (index, verb) in request.verbs.iter().enumerate() {
        match &verb.listing {
            Some(listing) if index == 0 => eprintln!("; bytecode of {name}\n{listing}"),
            Some(listing) => {
                eprintln!("; bytecode of {}, inlined in {name}\n{listing}", verb.label.escape_debug())
            }
            None => {}
        }
    }
}

fn stretches(code: &CompiledCode) -> Box<[(u32, u32)]> {
    let known: Vec<_> =
        code.buffer.get_srclocs_sorted().iter().filter(|part| !part.loc.is_default()).collect();
    let last_parts = known.chunk_by(|a, b| a.loc == b.loc).filter_map(<[_]>::last);
    last_parts.map(|part| (part.end, part.loc.bits())).collect()
}
