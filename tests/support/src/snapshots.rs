//! Text that is expected to stay as a file has it.

use crate::settings;

/// `path` starts from the repository's root.
#[track_caller]
pub fn assert_snapshot(path: &str, text: &str) {
    if settings::updates() {
        std::fs::write(path, text).unwrap();
    }
    let expected = std::fs::read_to_string(path).unwrap_or_default();
    let same_lines = expected.lines().zip(text.lines()).take_while(|(old, new)| old == new).count();
    let [old, new] = [&*expected, text].map(|text| text.lines().nth(same_lines).unwrap_or_default());
    assert!(
        expected == text,
        "{path}:{}\n  has  {old}\n  not  {new}\nSTAMPEDE_UPDATE=1 rewrites it.",
        same_lines + 1
    );
}
