//! Finds the verbs that call built-ins we lack, without parsing the rest.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use memchr::memchr2;
use stampede_value::Dialect;
use stampede_vm::{BuiltinTable, Vm};

use super::UNKNOWN_BUILTIN;

const KEYWORDS: [&[u8]; 7] = [b"if", b"elseif", b"while", b"fork", b"in", b"return", b"except"];

/// Answers for one VM's built-ins. It remembers the names it has met, since few are different.
struct BuiltinScanner<'a> {
    vm: &'a Vm,
    known: Vec<&'a [u8]>,
}

impl<'a> BuiltinScanner<'a> {
    fn new(vm: &'a Vm) -> Self {
        Self { vm, known: vec![&[]; 1024] }
    }

    /// It may say yes wrongly, and only parsing settles that. It takes calls as dumps spell them, with
    /// no space before the parenthesis.
    fn may_call_unknown(&mut self, source: &'a [u8]) -> bool {
        let mut position = 0;
        while let Some(distance) = memchr2(b'(', b'"', &source[position..]) {
            position += distance;
            if source[position] == b'"' {
                position = end_of_string(source, position + 1);
                continue;
            }
            let before = &source[..position];
            let length =
                before.iter().rev().take_while(|&&byte| byte == b'_' || byte.is_ascii_alphanumeric()).count();
            let (context, name) = before.split_at(position - length);
            if length > 0 && !matches!(context.last(), Some(b':' | b'$')) && !self.is_known(name) {
                return true;
            }
            position += 1;
        }
        false
    }

    fn is_known(&mut self, name: &'a [u8]) -> bool {
        let bucket = FixedState::default().hash_one(name) as usize % self.known.len();
        let is_known =
            self.known[bucket] == name || KEYWORDS.contains(&name) || self.vm.builtins().find(name).is_some();
        if is_known {
            self.known[bucket] = name;
        }
        is_known
    }
}

fn end_of_string(source: &[u8], mut position: usize) -> usize {
    while let Some(distance) = source.get(position..).and_then(|rest| memchr2(b'"', b'\\', rest)) {
        position += distance + 1;
        if source[position - 1] == b'"' {
            return position;
        }
        position += 1;
    }
    source.len()
}

/// Logs what the old servers log as they load such a verb.
pub fn log_unknown_builtins(vm: &Vm) {
    let mut scanner = BuiltinScanner::new(vm);
    let mut unknown = BTreeSet::new();
    for (name, _, program) in super::programs(&vm.world) {
        if program.source().is_some_and(|(source, _)| scanner.may_call_unknown(source))
            && let Ok(syntax) = program.syntax(&|name| vm.builtins().find(name).is_some())
        {
            for warning in &syntax.warnings {
                tracing::info!("PARSER: Warning in {name}:");
                tracing::info!("           {warning}");
                unknown.extend(warning.message.strip_prefix(UNKNOWN_BUILTIN).map(str::to_ascii_lowercase));
            }
        }
    }
    if let Some(advice) = dialect_advice(vm, &unknown) {
        tracing::warn!("PARSER: {advice}");
    }
}

/// Patched LambdaMOO servers had built-ins that ToastStunt has since taken in, yet they wrote format 4.
pub fn dialect_advice<'a>(vm: &Vm, unknown: impl IntoIterator<Item = &'a String>) -> Option<String> {
    let mut unknown = unknown.into_iter().peekable();
    if vm.dialect() == Dialect::ToastStunt || unknown.peek().is_none() {
        return None;
    }
    let toaststunt = BuiltinTable::new(stampede_builtins::table(Dialect::ToastStunt));
    let known: Vec<_> =
        unknown.filter(|name| toaststunt.find(name).is_some()).map(|name| format!("{name}()")).collect();
    (!known.is_empty()).then(|| {
        format!(
            "ToastStunt has {}: try --dialect toaststunt. `stampede check` with it lists what else would change.",
            known.join(", ")
        )
    })
}
