//! Describes machine code to the system's unwinder.
//!
//! The pprof crate tells functions apart by their unwind entries, so without these it would take all
//! compiled verbs for one. They keep frame pointers, and one rule therefore serves for all.

use std::ffi::c_void;
use std::ops::Range;

unsafe extern "C" {
    fn __register_frame(table: *const u8);
    fn __deregister_frame(table: *const u8);
    fn _Unwind_FindEnclosingFunction(address: *const c_void) -> *const c_void;
}

/// DWARF's numbers for the frame pointer and the return address.
const REGISTERS: (u8, u8) = if cfg!(target_arch = "aarch64") { (29, 30) } else { (6, 16) };
const DEFINE_FRAME_ADDRESS: u8 = 0x0c;
const SAVED_AT_OFFSET: u8 = 0x80;
const MINUS_EIGHT: u8 = 0x78;

/// An `.eh_frame` table for one function, registered until it is dropped.
pub(crate) struct UnwindEntry(Box<[u64]>);

fn push_record(table: &mut Vec<u8>, parts: &[&[u8]]) {
    let mut body = parts.concat();
    body.resize((body.len() + 4).next_multiple_of(8) - 4, 0);
    table.extend((body.len() as u32).to_ne_bytes().into_iter().chain(body));
}

/// The native profiler's handler takes the unwinder's lock, so it must not interrupt the lock's holder.
fn without_sampling(work: impl FnOnce()) {
    // SAFETY: the sets are plain data, and the thread's mask is put back as it was.
    unsafe {
        let (mut blocked, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigemptyset(&mut blocked);
        libc::sigaddset(&mut blocked, libc::SIGPROF);
        libc::pthread_sigmask(libc::SIG_BLOCK, &blocked, &mut before);
        work();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
    }
}

impl UnwindEntry {
    pub fn register(code: &Range<usize>) -> UnwindEntry {
        let (frame_pointer, return_address) = REGISTERS;
        let header = [0, 0, 0, 0, 1, 0, 1, MINUS_EIGHT, return_address];
        let frame_address = [DEFINE_FRAME_ADDRESS, frame_pointer, 16];
        let saved = [SAVED_AT_OFFSET | return_address, 1, SAVED_AT_OFFSET | frame_pointer, 2];
        let mut table = Vec::new();
        push_record(&mut table, &[&header, &frame_address, &saved]);
        let back_to_header = (table.len() as u32 + 4).to_ne_bytes();
        push_record(&mut table, &[&back_to_header, &code.start.to_ne_bytes(), &code.len().to_ne_bytes()]);
        let words = table.as_chunks().0.iter().copied().map(u64::from_ne_bytes);
        let entry = UnwindEntry(words.chain([0]).collect());
        // SAFETY: the table is well formed, ends with a zero, and lives until it is deregistered. The first
        // look-up allocates, so it is made here and not in a signal handler.
        without_sampling(|| unsafe {
            __register_frame(entry.0.as_ptr().cast());
            _Unwind_FindEnclosingFunction((code.start + 1) as *const c_void);
        });
        entry
    }
}

impl Drop for UnwindEntry {
    fn drop(&mut self) {
        // SAFETY: this is the table that was registered.
        without_sampling(|| unsafe { __deregister_frame(self.0.as_ptr().cast()) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unwinder_knows_the_code_while_its_entry_lives() {
        let code = [0u8; 64];
        let start = code.as_ptr() as usize;
        // SAFETY: it only looks the address up.
        let enclosing = || unsafe { _Unwind_FindEnclosingFunction((start + 40) as *const c_void) } as usize;
        let entry = UnwindEntry::register(&(start..start + code.len()));
        assert_eq!(enclosing(), start);
        drop(entry);
        assert_eq!(enclosing(), 0);
    }
}
