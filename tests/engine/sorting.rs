//! `sort()` against a plain stable sort.

use stampede_test_support::{Moo, Setup, Tier};
use stampede_value::{Dialect, Value};

fn key(kind: usize, random: &mut fastrand::Rng) -> Value {
    let mut letters = |most| -> String {
        (0..random.usize(..most)).map(|_| ['a', 'A', 'b', '_'][random.usize(..4)]).collect()
    };
    match kind {
        0 => Value::str(letters(12)),
        1 => Value::str(format!("a shared start {}", letters(4))),
        2 => Value::str(format!("{}aaaaaaa{}", letters(2), letters(4))),
        3 => Value::Int(random.i64(-5..5)),
        // These differ in more bits than one word can hold beside a position.
        4 => Value::Int((random.i64(-1..2) << 62) + random.i64(0..9)),
        _ => Value::Float(f64::from(random.i32(-40..40)) / 8.0),
    }
}

#[test]
fn keys_come_in_order_and_equal_ones_stay_as_they_were() {
    let mut moo = Moo::bare(Setup::new(Dialect::ToastStunt, Tier::Interpreted));
    let mut random = fastrand::Rng::with_seed(1);
    for case in 0..180 {
        let keys: Vec<Value> = (0..random.usize(1..150)).map(|_| key(case % 6, &mut random)).collect();
        let literal = |positions: &[usize]| {
            Value::list(positions.iter().map(|at| (*at).into())).to_literal().to_string()
        };
        let mut positions: Vec<usize> = (0..keys.len()).collect();
        let call = format!("sort({}, {})", literal(&positions), Value::from(keys.clone()).to_literal());
        positions.sort_by(|left, right| keys[*left].key_order(&keys[*right], false));
        assert_eq!(moo.eval(&format!("set_thread_mode(0); return {call};")), literal(&positions), "{call}");
    }
}
