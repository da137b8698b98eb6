//! Takes MOO literals apart as text. They come from any server, and may hold waifs, which no parser reads back.

/// The places of the commas outside strings, each with how many brackets are open there.
fn commas(literal: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let mut depth = 0usize;
    let mut is_quoted = false;
    let mut is_escaped = false;
    literal.iter().enumerate().filter_map(move |(at, byte)| {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b',' => return Some((at, depth)),
            _ => {}
        }
        None
    })
}

fn split_at(text: &[u8], commas: impl Iterator<Item = usize>) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let pieces = commas
        .chain([text.len()])
        .map(move |end| text[std::mem::replace(&mut start, end + 1)..end].trim_ascii());
    pieces.filter(|piece| !piece.is_empty())
}

/// The items of a list.
pub fn items(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let inner = list.strip_prefix(b"{").and_then(|list| list.strip_suffix(b"}")).unwrap_or_default();
    split_at(inner, commas(inner).filter(|&(_, depth)| depth == 0).map(|(at, _)| at))
}

/// Every innermost value, with the brackets next to it.
pub fn leaves(literal: &[u8]) -> impl Iterator<Item = &[u8]> {
    split_at(literal, commas(literal).map(|(at, _)| at))
}

pub fn string(literal: &[u8]) -> Vec<u8> {
    let mut bytes = literal.get(1..literal.len().saturating_sub(1)).unwrap_or_default().iter().copied();
    std::iter::from_fn(|| bytes.next().and_then(|byte| if byte == b'\\' { bytes.next() } else { Some(byte) }))
        .collect()
}

pub fn integer(literal: &[u8]) -> Option<i64> {
    std::str::from_utf8(literal.strip_prefix(b"#").unwrap_or(literal)).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_and_brackets_in_strings_are_text() {
        let literal = br#"{1, {"a, \"}\\", #-2}, [[class = #1, owner = #2]], {}}"#;
        let text = |pieces: Vec<&[u8]>| String::from_utf8(pieces.join(&b'|')).unwrap();
        assert_eq!(text(items(literal).collect()), r#"1|{"a, \"}\\", #-2}|[[class = #1, owner = #2]]|{}"#);
        assert_eq!(text(leaves(literal).collect()), r#"{1|{"a, \"}\\"|#-2}|[[class = #1|owner = #2]]|{}}"#);
        assert_eq!(string(br#""a \"b\" \\""#), br#"a "b" \"#);
        assert_eq!(items(b"{}").count() + items(b"7").count(), 0);
    }
}
