//! What the VM thread is doing now, for a stall that may never end.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU8, AtomicU32, AtomicU64};

use stampede_value::{NOTHING, ObjId, Str};
use stampede_vm::{Callee, Starter, VerbName};

use super::feed::LongTurn;
use crate::reports::names::{Provenance, label_of, starter_label};

const NAME_WORDS: usize = 3;
const WORD: usize = size_of::<u64>();
const ANONYMOUS: ObjId = ObjId::MIN;

#[derive(Default)]
pub(crate) struct Present {
    /// When it last looked at its input, or 0 while it rests.
    pub busy_since: AtomicU64,
    pub phase: AtomicU8,
    pub turn: PresentTurn,
}

/// Where the latest turn began. A task inside one built-in gives no samples, so this is all that is known of it.
///
/// It is written for every turn, and so with no lock. It is used only for a turn that has lasted, by when it is whole.
#[derive(Default)]
pub(crate) struct PresentTurn {
    pub task: AtomicI64,
    player: AtomicI64,
    definer: AtomicI64,
    line: AtomicU32,
    /// The start of the verb's names, padded with zeroes.
    names: [AtomicU64; NAME_WORDS],
}

impl PresentTurn {
    #[inline]
    pub fn write(&self, task: i64, player: ObjId, callee: &Callee, line: u32) {
        self.task.store(task, Relaxed);
        self.player.store(player, Relaxed);
        self.definer.store(callee.definer.as_obj().unwrap_or(ANONYMOUS), Relaxed);
        self.line.store(line, Relaxed);
        match callee.names.as_word() {
            Some(word) => {
                self.names[0].store(word, Relaxed);
                self.names[1].store(0, Relaxed);
            }
            None => {
                let mut bytes = [0; NAME_WORDS * WORD];
                let length = callee.names.len().min(bytes.len());
                bytes[..length].copy_from_slice(&callee.names[..length]);
                for (place, word) in self.names.iter().zip(bytes.as_chunks().0) {
                    place.store(u64::from_le_bytes(*word), Relaxed);
                }
            }
        }
    }

    pub fn read(&self) -> LongTurn {
        let bytes = self.names.iter().flat_map(|word| word.load(Relaxed).to_le_bytes());
        let names = Str::new(bytes.take_while(|&byte| byte != 0).collect::<Vec<_>>());
        let definer = Some(self.definer.load(Relaxed)).filter(|&definer| definer != ANONYMOUS);
        let player = self.player.load(Relaxed);
        let starter =
            Starter { player, name: names.clone(), names: names.clone(), is_eval: definer == Some(NOTHING) };
        LongTurn {
            task: self.task.load(Relaxed),
            provenance: Provenance {
                first_command: starter_label(&starter),
                player,
                ..Provenance::default()
            },
            beginning: (label_of(&VerbName { names, definer, owner: NOTHING }), self.line.load(Relaxed)),
        }
    }
}
