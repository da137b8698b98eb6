//! The return addresses in an interruption's copy of the native stack.
//!
//! Rust's frames are unwound by the tables that exceptions use, and machine code's by its frame pointers. Searching
//! the copy for words that look like return addresses would also find those left by calls that have ended.

use std::ffi::{c_int, c_void};

use framehop::{
    CacheNative, ExplicitModuleSectionInfo, FrameAddress, MayAllocateDuringUnwind, Module, UnwindRegsNative,
    Unwinder as _, UnwinderNative,
};

use super::timer::{Interruption, Registers};

type Bytes = &'static [u8];

/// More than lie between any helper and the machine code that called it.
const MOST_FRAMES: usize = if cfg!(debug_assertions) { 128 } else { 48 };
/// How a table's header begins: version 1, then the tables' address as four signed bytes from where they stand.
const USUAL_HEADER: [u8; 2] = [1, 0x1b];

pub(crate) struct Unwinder {
    modules: UnwinderNative<Bytes, MayAllocateDuringUnwind>,
    cache: CacheNative<MayAllocateDuringUnwind>,
}

impl Unwinder {
    /// It knows the program and the libraries that are loaded now, none of which is ever unloaded.
    pub fn new() -> Unwinder {
        let mut unwinder = Unwinder { modules: UnwinderNative::new(), cache: CacheNative::new() };
        // SAFETY: the callback is given an `Unwinder`, as it expects.
        unsafe { libc::dl_iterate_phdr(Some(add_module), (&raw mut unwinder).cast()) };
        unwinder
    }

    /// Gives `visit` the interrupted address and then each return address, until it answers false.
    pub fn walk(&mut self, interruption: &Interruption, mut visit: impl FnMut(usize) -> bool) {
        let mut registers = native(interruption.registers());
        let mut read =
            |address: u64| interruption.word_at(address as usize).map(|word| word as u64).ok_or(());
        let mut frame =
            FrameAddress::from_instruction_pointer(interruption.registers().program_counter as u64);
        for _ in 0..MOST_FRAMES {
            if !visit(frame.address() as usize) {
                return;
            }
            let caller = self.modules.unwind_frame(frame, &mut registers, &mut self.cache, &mut read);
            let Some(caller) = caller.ok().flatten().and_then(FrameAddress::from_return_address) else {
                return;
            };
            frame = caller;
        }
    }
}

#[cfg(target_arch = "x86_64")]
fn native(registers: Registers) -> UnwindRegsNative {
    let Registers { program_counter, stack_pointer, frame_pointer } = registers;
    UnwindRegsNative::new(program_counter as u64, stack_pointer as u64, frame_pointer as u64)
}

#[cfg(target_arch = "aarch64")]
fn native(registers: Registers) -> UnwindRegsNative {
    UnwindRegsNative::new(
        registers.link as u64,
        registers.stack_pointer as u64,
        registers.frame_pointer as u64,
    )
}

unsafe extern "C" fn add_module(info: *mut libc::dl_phdr_info, _: usize, unwinder: *mut c_void) -> c_int {
    // SAFETY: the loader describes a module that is mapped, and passes on the pointer that it was given.
    unsafe {
        if let Some(module) = module_of(&*info) {
            (*unwinder.cast::<Unwinder>()).modules.add_module(module);
        }
    }
    0
}

/// # Safety
/// The module must stay mapped.
unsafe fn module_of(info: &libc::dl_phdr_info) -> Option<Module<Bytes>> {
    // SAFETY: the loader gives that many headers.
    let segments = unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let of_type = |kind| {
        let readable = segments.iter().filter(move |it| it.p_type == kind && it.p_flags & libc::PF_R != 0);
        readable.map(|segment| segment.p_vaddr..segment.p_vaddr + segment.p_memsz)
    };
    let bytes = |range: &std::ops::Range<u64>| -> Bytes {
        let start = info.dlpi_addr.wrapping_add(range.start) as *const u8;
        // SAFETY: each range given lies within one readable segment, whose tables nothing writes.
        unsafe { std::slice::from_raw_parts(start, (range.end - range.start) as usize) }
    };
    let header = of_type(libc::PT_GNU_EH_FRAME).next()?;
    let (start, offset) = bytes(&header).get(..8)?.split_at(4);
    let offset = i32::from_ne_bytes(offset.try_into().ok().filter(|_| start.starts_with(&USUAL_HEADER))?);
    let tables_start = (header.start + 4).checked_add_signed(offset.into())?;
    // Nothing gives their length, but the header's index leads only to entries that exist.
    let tables = tables_start..of_type(libc::PT_LOAD).find(|segment| segment.contains(&tables_start))?.end;
    let extent = of_type(libc::PT_LOAD).next()?.start..of_type(libc::PT_LOAD).next_back()?.end;
    let sections = ExplicitModuleSectionInfo {
        eh_frame: Some(bytes(&tables)),
        eh_frame_hdr: Some(bytes(&header)),
        eh_frame_svma: Some(tables),
        eh_frame_hdr_svma: Some(header),
        ..ExplicitModuleSectionInfo::default()
    };
    let addresses = info.dlpi_addr.wrapping_add(extent.start)..info.dlpi_addr.wrapping_add(extent.end);
    Some(Module::new(String::new(), addresses, info.dlpi_addr, sections))
}
