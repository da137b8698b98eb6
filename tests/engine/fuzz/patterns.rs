//! MOO patterns: noise must not break the matcher, and on well-behaved patterns it must agree with PCRE.

use fastrand::Rng;
use stampede_test_support::quoted;
use stampede_test_support::settings::seeds;
use stampede_value::{Dialect, Error, Value};

use super::sandbox::Sandbox;

/// Each in MOO's spelling and in PCRE's.
const ATOMS: [[&str; 2]; 10] = [
    ["a", "a"],
    ["a", "a"],
    ["b", "b"],
    ["B", "B"],
    [".", "."],
    ["%.", "\\."],
    ["[a-b]", "[a-b]"],
    ["[^a]", "[^a]"],
    ["%w", "[[:alnum:]]"],
    ["%W", "[^[:alnum:]]"],
];
const NOISE: &str = r"a a b B . * * + ? %( %( %) %) %| ^ $ [ [^ ] - %w %W %b %B %< %> %1 %2 %9 %% % %\ \ é";

fn subject(random: &mut Rng) -> String {
    quoted(
        &(0..random.usize(1..14))
            .map(|_| random.choice("aaabbAB. ".chars().collect::<Vec<_>>()).unwrap())
            .collect::<String>(),
    )
}

/// A pattern that cannot match nothing, so that a loop around it ends.
fn pattern(random: &mut Rng, depth: u8) -> [String; 2] {
    let length = random.usize(1..4);
    let required = random.usize(..length);
    let mut spellings = [String::new(), String::new()];
    for place in 0..length {
        let atom = if depth < 3 && random.u8(..4) == 0 {
            let [[moo, pcre], [other_moo, other_pcre]] = [(); 2].map(|()| pattern(random, depth + 1));
            if random.bool() {
                [format!("%({moo}%)"), format!("({pcre})")]
            } else {
                [format!("%({moo}%|{other_moo}%)"), format!("({pcre}|{other_pcre})")]
            }
        } else {
            random.choice(ATOMS).unwrap().map(String::from)
        };
        let repetition = ["", "", "+", "*", "?"][random.usize(..if place == required { 3 } else { 5 })];
        spellings.iter_mut().zip(atom).for_each(|(spelling, atom)| spelling.extend([&atom, repetition]));
    }
    spellings
}

#[test]
fn matches_are_where_pcre_finds_them() {
    let (mut sandbox, mut found) = (Sandbox::new(Dialect::ToastStunt), 0);
    for seed in seeds(1500) {
        let random = &mut Rng::with_seed(seed);
        let end = if random.u8(..4) == 0 { "$" } else { "" };
        let [moo, pcre] = pattern(random, 0).map(|spelling| quoted(&(spelling + end)));
        let (subject, case_matters) = (subject(random), random.u8(..2));
        let code = format!(
            r#"ours = match({subject}, {moo}, {case_matters});
               theirs = pcre_match({subject}, {pcre}, {case_matters}, 0);
               return {{ours && ours[1..2], theirs && theirs[1]["0"]["position"]}};"#
        );
        // Either matcher may give up on nested loops.
        let Some(Value::List(spans)) = sandbox.run(&code, seed) else { continue };
        assert_eq!(spans[0], spans[1], "STAMPEDE_SEED={seed}: {code}");
        found += usize::from(spans[0].is_true());
    }
    assert!(found > 0);
}

#[test]
fn noise_matches_inside_the_subject_or_is_refused() {
    let (mut sandbox, pieces) = (Sandbox::new(Dialect::ToastStunt), NOISE.split(' ').collect::<Vec<_>>());
    for seed in seeds(1500) {
        let random = &mut Rng::with_seed(seed);
        let pattern =
            quoted(&(0..random.usize(..12)).map(|_| *random.choice(&pieces).unwrap()).collect::<String>());
        let call = format!(
            "{}({}, {pattern}, {})",
            ["match", "rmatch"][random.usize(..2)],
            subject(random),
            seed % 2
        );
        let code = format!(
            "found = `{call} ! E_INVARG, E_QUOTA';
             return found ? 0 < found[1] && found[1] <= found[2] + 1 && found[2] <= length(found[4]) | found;"
        );
        let allowed = [Value::Int(1), Value::list([]), Error::InvArg.into(), Error::Quota.into()];
        let verdict = sandbox.run(&code, seed);
        assert!(
            verdict.as_ref().is_some_and(|verdict| allowed.contains(verdict)),
            "STAMPEDE_SEED={seed}: {call}"
        );
    }
}
