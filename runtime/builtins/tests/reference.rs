//! `docs/builtins.md` is what the declarations give.

#[test]
fn the_reference_page_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/builtins.md");
    let page = stampede_builtins::reference_page();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    let is_current = std::fs::read_to_string(path).unwrap() == page;
    assert!(is_current, "run UPDATE_DOCS=1 cargo test -p stampede-builtins --test reference");
}
