//! Converts a suspended task between the VM's frames and the classic form.

use stampede_vm::{SuspendedTask, Vm};

use crate::records::StackRecord;

pub(crate) fn thaw(_: &Vm, _: &StackRecord) -> Result<SuspendedTask, String> {
    Err("suspended tasks cannot be resumed from a dump yet".into())
}

pub(crate) fn freeze(_: &Vm, _: &SuspendedTask) -> Option<StackRecord> {
    None
}
