//! `docs/builtins.md` is what the declarations give.

use stampede_test_support::assert_snapshot;

#[test]
fn the_reference_page_is_current() {
    assert_snapshot("docs/builtins.md", &stampede_builtins::reference_page());
}
