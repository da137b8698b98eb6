//! The language, tracebacks and the command parser, as a player sees them.

use stampede_test_support::{BARE_WORLD, Keep, check_tour};
use stampede_value::Dialect;

fn tour(dialect: Dialect) {
    check_tour("bare-tour", BARE_WORLD.as_bytes(), dialect, include_str!("tour.txt"), Keep::Text);
}

#[test]
fn the_bare_world_prints_what_the_old_server_does_as_lambdamoo() {
    tour(Dialect::LambdaMoo);
}

#[test]
fn the_bare_world_prints_what_the_old_server_does_as_toaststunt() {
    tour(Dialect::ToastStunt);
}
