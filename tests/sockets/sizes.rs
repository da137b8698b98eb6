//! `sizes`, as an operator uses it.

use stampede_test_support::Scratch;

#[test]
fn a_dump_is_measured() {
    let finished = Scratch::new().run("sizes in.db", "");
    assert!(finished.stdout.contains("#0.server_options (System Object)"), "{finished:?}");
}
