//! Damages dumps at random. Each must be refused with a message, or else load, run its waiting tasks,
//! and save as a dump that loads again.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::SystemTime;

use stampede_store::{Dump, LoadOptions, Replacement, load_bytes};
use stampede_test_support::settings::seeds;
use stampede_test_support::{BARE_WORLD, Moo, Setup, Tier};

const SAMPLES: [&[u8]; 4] = [
    BARE_WORLD.as_bytes(),
    include_bytes!("suspended-lambdamoo.db"),
    include_bytes!("suspended-toaststunt.db"),
    include_bytes!("every-type.db"),
];

const AWKWARD_NUMBERS: [i64; 9] = [-2, -1, 127, 256, 65_536, 1 << 31, 1 << 32, i64::MAX, i64::MIN];
const AWKWARD_LINES: [&[u8]; 10] = [
    b"",
    b".",
    b"5",
    b"6",
    b"12\n-1",
    b"13\nr 0\n.",
    b"4\n1\n4\n1",
    b"2\n\x1e~~ omitted value 0",
    b"#1 recycled",
    b"\xff\0\r",
];

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) as usize % limit.max(1)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

/// Half of the changes fall near a frame's operands and offsets, which the VM must not trust.
fn damaged(random: &mut Random) -> Vec<u8> {
    let mut lines: Vec<Vec<u8>> = random.pick(&SAMPLES).split(|&byte| byte == b'\n').map(Vec::from).collect();
    for _ in 0..=random.below(3) {
        let stacks: Vec<usize> =
            (0..lines.len()).filter(|&line| lines[line].ends_with(b"slots in use")).collect();
        let near_stack = stacks.get(random.below(2 * stacks.len())).map(|line| line + random.below(32));
        let line = near_stack.unwrap_or_else(|| random.below(lines.len())).min(lines.len() - 1);
        let span = line..lines.len().min(line + 1 + random.below(6));
        match random.below(12) {
            0 if span.len() < lines.len() => drop(lines.drain(span)),
            1 => {
                let (copy, place) = (lines[span].to_vec(), random.below(lines.len()));
                lines.splice(place..place, copy);
            }
            2 => lines[line] = random.pick(&AWKWARD_LINES).into(),
            3 => {
                let place = random.below(lines[line].len());
                lines[line].get_mut(place).into_iter().for_each(|byte| *byte ^= 1 << random.below(8));
            }
            _ => lines[line] = with_another_number(&lines[line], random),
        }
    }
    lines.join(&b'\n')
}

fn with_another_number(line: &[u8], random: &mut Random) -> Vec<u8> {
    let mut words: Vec<String> = String::from_utf8_lossy(line).split(' ').map(String::from).collect();
    let numbers: Vec<(usize, i64)> =
        (0..words.len()).filter_map(|word| Some((word, words[word].parse().ok()?))).collect();
    if let Some(&(word, old)) = numbers.get(random.below(numbers.len())) {
        let nearby = old.wrapping_add(random.below(7) as i64 - 3);
        let choices = [nearby, random.below(15) as i64, random.pick(&AWKWARD_NUMBERS)];
        words[word] = random.pick(&choices).to_string();
    }
    words.join(" ").into()
}

fn run_and_save(mut dump: Dump, output: &Path) {
    const MOST_TURNS: usize = 200;
    dump.waiting.tasks.iter_mut().for_each(|task| task.due = Some(SystemTime::UNIX_EPOCH));
    let setup = Setup::new(dump.world.dialect(), Tier::Interpreted);
    let mut moo = Moo::new(dump.world, setup);
    stampede_store::restore(&mut moo.engine, dump.waiting);
    let save = |moo: &Moo| {
        stampede_store::save(&moo.engine, Replacement::of(output).unwrap()).unwrap();
        stampede::on_vm_thread(|| Ok(stampede_store::load(output, &LoadOptions::default()).map(drop)?))
            .unwrap();
    };
    save(&moo);
    (0..MOST_TURNS).for_each(|_| moo.step());
    save(&moo);
}

#[test]
fn damaged_dumps_are_refused_or_work() {
    const QUICK_CASES: u64 = 300;
    let directory = tempfile::tempdir().unwrap();
    let (mut loaded, mut refused) = (0, 0);
    for seed in seeds(QUICK_CASES) {
        let bytes = damaged(&mut Random(seed));
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            stampede::on_vm_thread(|| {
                let dump = load_bytes(&bytes, Path::new("fuzz.db"), &LoadOptions::default())?;
                run_and_save(dump, &directory.path().join("out.db"));
                Ok(())
            })
        }));
        match outcome.unwrap_or_else(|_| panic!("STAMPEDE_SEED={seed}")) {
            Ok(()) => loaded += 1,
            Err(error) => {
                assert!(error.to_string().starts_with("fuzz.db"), "STAMPEDE_SEED={seed}: {error}");
                refused += 1;
            }
        }
    }
    println!("{loaded} damaged dumps worked and {refused} were refused");
    assert!(loaded > 0 && refused > 0);
}
