//! Going through a pattern's matches.

use super::regex::{Fault, Groups, Matcher, Regex};

/// Which matches are wanted. The two built-ins treat empty ones differently, as in ToastStunt.
#[derive(Clone, Copy)]
pub enum Wanted {
    First,
    /// An empty match is found again and again, and none is looked for at the subject's end.
    AllStalling,
    /// Each search starts at least a byte after the one before.
    AllAdvancing,
}

/// Gives each match to `visit`. An error from that ends the search, and is the inner result.
pub fn search<E>(
    regex: &Regex,
    subject: &[u8],
    wanted: Wanted,
    should_stop: &dyn Fn() -> bool,
    mut visit: impl FnMut(Groups) -> Result<(), E>,
) -> Result<Result<(), E>, Fault> {
    let mut matcher = Matcher::new(regex, subject)?;
    let mut from = 0;
    while let Some(groups) = matcher.find(from, should_stop)? {
        let end = groups.get(0).map_or(subject.len(), |whole| whole.end);
        if let Err(error) = visit(groups) {
            return Ok(Err(error));
        }
        from = match wanted {
            Wanted::AllStalling if end < subject.len() => end,
            Wanted::AllAdvancing if from < subject.len() => end.max(from + 1),
            _ => break,
        };
    }
    Ok(Ok(()))
}
