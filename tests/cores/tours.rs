//! Building, programming, the editors, mail and help. The cores' words are kept only as digests.

use stampede_test_support::{Keep, check_tour, settings};
use stampede_value::Dialect;

fn tour(core: &str, dialect: Dialect) {
    let world = std::fs::read(settings::cores().join(format!("{core}.db"))).unwrap();
    check_tour(&format!("{core}-tour"), &world, dialect, include_str!("tour.txt"), Keep::Digests);
}

#[test]
fn lambdacore_prints_what_the_old_server_does() {
    tour("lambdacore", Dialect::LambdaMoo);
}

#[test]
fn jhcore_prints_what_the_old_server_does() {
    tour("jhcore", Dialect::LambdaMoo);
}

#[test]
fn toastcore_prints_what_the_old_server_does() {
    tour("toastcore", Dialect::ToastStunt);
}
