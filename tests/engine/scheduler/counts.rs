//! A reference count that reaches its most stays there, in both tiers.

use stampede_test_support::in_both_tiers;
use stampede_value::{SYSTEM, Str, Value, layout};

const PINNED: u32 = 1 << layout::PINNED_COUNT_BIT;

#[test]
fn counts_stop_instead_of_wrapping() {
    in_both_tiers(|moo| {
        moo.verb(
            "#0:copy",
            "x = $state; for i in [1..100] $state = {x, x, x, x}; $state = x; endfor return x;",
        );
        for literal in [r#""""#, r#""a""#, "{}", r#""word""#, "{1, 2}", "[1 -> 2]"] {
            moo.eval(&format!("$state = {literal};"));
            let world = &moo.engine.vm.world;
            let site = stampede_world::PropSite::new(Str::new("state"));
            let count = match world.property_at(world.object(SYSTEM).unwrap(), &site).unwrap() {
                Value::Str(text) => text.address(),
                Value::List(list) => list.address(),
                other => other.as_map().unwrap().address(),
            } as *mut u32;
            // SAFETY: the block starts with its count, and a higher count only keeps it alive.
            unsafe { count.write(PINNED - 3) };
            assert_eq!(moo.eval("for i in [1..10] #0:copy(); endfor return #0:copy();"), literal);
            // SAFETY: `$state` still holds it.
            assert_eq!(unsafe { count.read() }, PINNED, "{literal}");
        }
    });
}
