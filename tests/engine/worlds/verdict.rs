//! What must hold of a world that is run in both tiers.

use serde::{Deserialize, Serialize};
use stampede_jit::Mode;
use stampede_value::live_heap_values;

use super::play::{Played, play};
use super::world::World;
use crate::allocator;

#[derive(Debug, Deserialize, Serialize)]
pub enum Verdict {
    Agrees(Reach),
    /// It does not compile, or cannot be set up.
    Invalid(String),
    Fails(String),
}

/// How much of the JIT a world, or many, got to.
#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Reach {
    pub worlds: u64,
    pub compiled: u64,
    pub inlined: u64,
    pub recompiled: u64,
    pub ticks: u64,
    pub compiled_ticks: u64,
    /// By reason.
    pub exits: Vec<u64>,
}

impl Reach {
    pub fn add(&mut self, other: &Reach) {
        self.worlds += other.worlds;
        self.compiled += other.compiled;
        self.inlined += other.inlined;
        self.recompiled += other.recompiled;
        self.ticks += other.ticks;
        self.compiled_ticks += other.compiled_ticks;
        self.exits.resize(self.exits.len().max(other.exits.len()), 0);
        self.exits.iter_mut().zip(&other.exits).for_each(|(total, count)| *total += count);
    }
}

pub fn verdict(world: &World) -> Verdict {
    let (expected, got) = match (play_cleanly(world, Mode::Off), play_cleanly(world, Mode::Auto)) {
        (Ok(expected), Ok(got)) => (expected, got),
        (Err(verdict), _) => return verdict,
        (_, Err(Verdict::Invalid(cause))) => return Verdict::Fails(cause),
        (_, Err(verdict)) => return verdict,
    };
    if let Some(difference) = first_difference(&expected.seen, &got.seen) {
        return Verdict::Fails(difference);
    }
    let stats = got.stats;
    // The verb is then interpreted, and would agree.
    if stats.refusals > 0 {
        return Verdict::Fails("the compiler refused a verb".into());
    }
    Verdict::Agrees(Reach {
        worlds: 1,
        compiled: u64::from(stats.compilations > 0),
        inlined: u64::from(stats.inlinings > 0),
        recompiled: u64::from(stats.recompilations > 0),
        ticks: stats.ticks,
        compiled_ticks: stats.compiled_ticks,
        exits: stats.exits.to_vec(),
    })
}

/// Plays it, and checks that each value was freed once.
fn play_cleanly(world: &World, mode: Mode) -> Result<Played, Verdict> {
    let mut surplus = 0;
    // A few names are kept for good from their first use, which a second run does not repeat.
    for _ in 0..2 {
        let before = live_heap_values();
        let (played, damaged) = allocator::watch(|| play(world, mode));
        let played = played.map_err(Verdict::Invalid)?;
        if damaged > 0 {
            return Err(Verdict::Fails(format!(
                "{damaged} values were changed after being freed, with the JIT {mode:?}"
            )));
        }
        surplus = live_heap_values().wrapping_sub(before) as isize;
        if surplus == 0 {
            return Ok(played);
        }
    }
    Err(Verdict::Fails(format!("{surplus} values outlived the world, with the JIT {mode:?}")))
}

fn first_difference(expected: &[String], got: &[String]) -> Option<String> {
    let at = (0..expected.len().max(got.len())).find(|&at| expected.get(at) != got.get(at))?;
    let before =
        expected[..at].iter().rfind(|line| line.starts_with("turn")).map_or("the start", String::as_str);
    let [expected, got] = [expected, got].map(|seen| seen.get(at).map_or("nothing more", String::as_str));
    Some(format!("after \"{before}\"\ninterpreted: {expected}\ncompiled:    {got}"))
}
