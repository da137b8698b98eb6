//! From IR to executable memory.
//!
//! Each compilation gets a `JITModule` of its own, since a module can only be freed whole. Its pages are
//! written first and made executable after, never both at once.

use std::io::Write;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Linkage, Module, default_libcall_names};
use stampede_vm::tier::{Inlined, MachineCode, Request};

use crate::{JitOptions, translate};

/// Once live machine code takes this much memory, further verbs are interpreted.
const MAX_CODE_BYTES: usize = 128 << 20;
const PAGE: usize = 4096;

static CODE_BYTES: AtomicUsize = AtomicUsize::new(0);

pub struct Compiled {
    module: Option<JITModule>,
    address: usize,
    size: usize,
    /// The offset at which each stretch of code ends, and the instruction that it was made from.
    origins: Box<[(u32, u32)]>,
}

impl MachineCode for Compiled {
    fn address(&self) -> usize {
        self.address
    }

    fn size(&self) -> usize {
        self.size
    }

    fn instruction_at(&self, address: usize) -> Option<usize> {
        let offset = address.checked_sub(self.address).filter(|&offset| offset < self.size)?;
        // What Cranelift adds has no origin, and serves the instruction that follows it.
        let stretch = self.origins.partition_point(|&(end, _)| end as usize <= offset);
        Some(self.origins.get(stretch).or(self.origins.last())?.1 as usize)
    }
}

impl Drop for Compiled {
    fn drop(&mut self) {
        CODE_BYTES.fetch_sub(self.size.next_multiple_of(PAGE), Relaxed);
        if let Some(module) = self.module.take() {
            // SAFETY: the VM drops machine code only when no frame is running it.
            unsafe { module.free_memory() }
        }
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

    /// `None` if the code is too large to be worth compiling.
    pub fn compile(&mut self, request: &Request) -> Result<Option<Compiled>, String> {
        if CODE_BYTES.load(Relaxed) >= MAX_CODE_BYTES {
            return Err(format!("machine code has reached its limit of {} MB", MAX_CODE_BYTES >> 20));
        }
        self.context.clear();
        let target = translate::Target { isa: &*self.isa, stress: self.options.stress };
        if !translate::translate(request, target, &mut self.context.func, &mut self.builder) {
            return Ok(None);
        }
        let name = format!("{} at line {}", request.verb.escape_debug(), request.places[request.start].line);
        print_listings(request, &name);
        if self.options.print_ir {
            eprintln!("; IR of {name}\n{}", self.context.func);
        }
        self.context.set_disasm(self.options.print_assembly);
        let module = JITModule::new(JITBuilder::with_isa(self.isa.clone(), default_libcall_names()));
        let mut compiled = Compiled { module: Some(module), address: 0, size: 0, origins: Box::default() };
        self.define(&mut compiled, &name).map_err(|error| format!("{error:?}"))?;
        if let Some(assembly) = self.context.compiled_code().and_then(|code| code.vcode.as_ref()) {
            eprintln!("; assembly of {name}\n{assembly}");
        }
        if self.options.perf_map {
            let path = format!("/tmp/perf-{}.map", std::process::id());
            let map = std::fs::File::options().create(true).append(true).open(path);
            let written =
                map.and_then(|mut map| writeln!(map, "{:x} {:x} {name}", compiled.address, compiled.size));
            written.unwrap_or_else(|error| tracing::warn!("JIT: cannot write the perf map: {error}"));
        }
        Ok(Some(compiled))
    }

    fn define(&mut self, compiled: &mut Compiled, name: &str) -> Result<(), Box<dyn std::error::Error>> {
        let module = compiled.module.as_mut().ok_or("no module")?;
        // Under `perf record`, Cranelift writes this name to the map as well.
        let function = module.declare_function(name, Linkage::Local, &self.context.func.signature)?;
        module.define_function(function, &mut self.context)?;
        module.finalize_definitions()?;
        compiled.address = module.get_finalized_function(function) as usize;
        compiled.size = self.context.compiled_code().map_or(0, |code| code.code_buffer().len());
        compiled.origins = self.context.compiled_code().map(origins).unwrap_or_default();
        CODE_BYTES.fetch_add(compiled.size.next_multiple_of(PAGE), Relaxed);
        Ok(())
    }
}

fn print_listings(request: &Request, name: &str) {
    let Some(listing) = &request.listing else { return };
    eprintln!("; bytecode of {name}\n{listing}");
    for Inlined { at, verb, .. } in &request.inlined {
        print_listings(verb, &format!("{}, inlined at {at} in {name}", verb.verb.escape_debug()));
    }
}

fn origins(code: &CompiledCode) -> Box<[(u32, u32)]> {
    let known: Vec<_> =
        code.buffer.get_srclocs_sorted().iter().filter(|part| !part.loc.is_default()).collect();
    let last_parts = known.chunk_by(|a, b| a.loc == b.loc).filter_map(<[_]>::last);
    last_parts.map(|part| (part.end, part.loc.bits())).collect()
}
