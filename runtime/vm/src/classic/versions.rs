//! The code for the saved frames of one program. They share it, and so its machine code, as far as they can.

use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ast::VarId;
use stampede_lang::classic::Encoding;
use stampede_value::Value;

use super::environment::Environment;
use super::{SavedActivation, vectors_of};
use crate::bytecode::{Form, Opcode, Preset};
use crate::exec::machine::Vm;
use crate::lower::Translation;
use crate::tier::{Callee, Code};

/// Past this many a version assumes nothing, so that a dump cannot ask for one for each of its tasks.
const MOST_VERSIONS: usize = 16;

pub(super) struct Version {
    pub code: Rc<Code>,
    translations: HashMap<Encoding, Translation>,
    last_callee: Option<Rc<Callee>>,
}

impl Version {
    fn lower(vm: &Vm, saved: &SavedActivation, preset: Preset) -> Result<Version, String> {
        let code = vm.lower_assuming(&saved.program, saved.debug, Form::Restored, preset);
        let code = code.map_err(|error| error.to_string())?;
        Ok(Version { code, translations: HashMap::default(), last_callee: None })
    }

    fn preset(&self) -> &Preset {
        &self.code.variables.preset
    }

    pub fn translation(&mut self, vm: &Vm, encoding: Encoding) -> &Translation {
        self.translations.entry(encoding).or_insert_with(|| Translation::new(vm, &self.code, encoding))
    }

    pub fn callee(&mut self, saved: &SavedActivation) -> Rc<Callee> {
        let SavedActivation { name, names, definer, programmer, .. } = *saved;
        let is_same = |last: &Rc<Callee>| {
            (&last.name, &last.names, &last.definer, last.owner) == (name, names, definer, programmer)
        };
        let callee = self.last_callee.take().filter(is_same).unwrap_or_else(|| {
            Callee::new(self.code.clone(), name.clone(), names.clone(), definer.clone(), programmer)
        });
        self.last_callee.insert(callee).clone()
    }
}

pub(super) struct Versions {
    /// Its preset is empty.
    pub plain: Version,
    /// In order, the variables that the plain version checks for a value. Knowing of others gains nothing.
    checked: Vec<VarId>,
    /// The latest of the others that is not explicit, and the latest that is.
    latest: [Option<Version>; 2],
    count: usize,
}

impl Versions {
    pub fn new(vm: &Vm, saved: &SavedActivation) -> Result<Versions, String> {
        let plain = Version::lower(vm, saved, Preset::default())?;
        let instructions = vectors_of(&plain.code).into_iter().flat_map(|code| &code.instructions);
        let loads = instructions.filter(|instruction| instruction.op == Opcode::Load);
        let mut checked: Vec<_> = loads.map(|load| load.aux).collect();
        checked.sort_unstable();
        checked.dedup();
        Ok(Versions { plain, checked, latest: [None, None], count: 1 })
    }

    /// `emptied` are the variables that are sure to be assigned before they are read again.
    pub fn preset_for(&self, environment: &Environment, emptied: &[VarId]) -> Preset {
        let is_bound = |variable: &VarId| {
            !matches!(environment.values[*variable as usize], Value::Unbound) || emptied.contains(variable)
        };
        let assigned = self.plain.code.variables.assigned.iter().zip(0..u32::BITS);
        let assigned_anyway: u32 = assigned.map(|(&is_assigned, bit)| u32::from(is_assigned) << bit).sum();
        let unset = (0..self.plain.code.program.predefined as VarId).filter(|variable| !is_bound(variable));
        Preset {
            unset: unset.map(|variable| 1 << variable).sum(),
            bound: self.checked.iter().copied().filter(is_bound).collect(),
            changed: environment.changed & !assigned_anyway,
            explicit_lines: 0..0,
        }
    }

    /// A version that assumes no more than `preset`.
    ///
    /// Each new version keeps only what holds for all the frames so far, so they soon settle on one. That loses
    /// no speed: whatever the original code could assume holds for all of its frames.
    pub fn serving(
        &mut self,
        vm: &Vm,
        saved: &SavedActivation,
        preset: &Preset,
    ) -> Result<&mut Version, String> {
        if preset == self.plain.preset() {
            return Ok(&mut self.plain);
        }
        let latest = &mut self.latest[usize::from(preset.is_explicit())];
        let common = latest.as_ref().map_or_else(|| preset.clone(), |latest| latest.preset().common(preset));
        let version = match latest.take() {
            Some(version) if *version.preset() == common => version,
            _ => {
                self.count += 1;
                Version::lower(vm, saved, if self.count < MOST_VERSIONS { common } else { common.weakest() })?
            }
        };
        Ok(latest.insert(version))
    }
}
