//! Text and MOO source from outside the world: arguments, files and standard input.

use std::path::Path;

use anyhow::{anyhow, bail};
use stampede_lang::CompileError;
use stampede_lang::ast::Program;
use stampede_vm::Vm;

pub fn read_lines(path: &Path) -> anyhow::Result<Vec<Vec<u8>>> {
    lines(&std::fs::read(path)?)
}

/// A file's lines, with plain newlines between them.
pub fn read_text(path: &Path) -> anyhow::Result<Vec<u8>> {
    Ok(read_lines(path)?.join(&b'\n'))
}

/// The lines of a text file, however an editor saved it. UTF-16 becomes UTF-8, and other bytes are kept.
pub fn lines(bytes: &[u8]) -> anyhow::Result<Vec<Vec<u8>>> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => bail!("the text is UTF-32; save it as UTF-8"),
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        // MOO source starts with an ASCII character and holds no NUL, so these need no mark.
        [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    let ended = text.split_inclusive(|&byte| byte == b'\n');
    let bare = ended.map(|line| line.strip_suffix(b"\n").unwrap_or(line));
    let lines = bare.flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'));
    Ok(lines.map(<[u8]>::to_vec).collect())
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> anyhow::Result<Vec<u8>> {
    let (pairs, leftover) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>() {
        Ok(text) if leftover.is_empty() => Ok(text.into_bytes()),
        _ => bail!("the text begins as UTF-16, but is cut off or damaged"),
    }
}

/// Parses the text of a program. Its errors show the lines at fault.
pub fn compile(vm: &Vm, bytes: &[u8]) -> anyhow::Result<Program> {
    let text = lines(bytes)?.join(&b'\n');
    vm.parse(&text).map_err(|errors| {
        anyhow!(errors.iter().map(|error| illustrate(error, &text)).collect::<Vec<_>>().join("\n"))
    })
}

/// The message, then the line with a caret under the place.
fn illustrate(error: &CompileError, text: &[u8]) -> String {
    const CONTEXT_BYTES: usize = 60;
    let (head, tail) = text.split_at(error.offset.min(text.len()));
    let is_line_end = |byte: &u8| *byte == b'\n';
    let heading = format!("line {}: {}", head.split(is_line_end).count(), error.message);
    let head = head.rsplit(is_line_end).next().unwrap_or_default();
    let tail = tail.split(is_line_end).next().unwrap_or_default();
    let shown = |bytes| String::from_utf8_lossy(bytes).replace(char::is_control, " ");
    let before = shown(&head[head.len().saturating_sub(CONTEXT_BYTES)..]);
    let after = shown(&tail[..tail.len().min(CONTEXT_BYTES)]);
    format!("{heading}\n    {before}{after}\n    {}^", " ".repeat(before.chars().count()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let files: [Vec<u8>; 8] = [
            "x;\n\n\"é\";\n".into(),
            "x;\n\n\"é\";".into(),
            "x;\r\r\"é\";\r".into(),
            "\u{feff}x;\r\n\r\n\"é\";\r\n".into(),
            utf16("\u{feff}x;\r\n\r\n\"é\";", u16::to_le_bytes),
            utf16("\u{feff}x;\n\n\"é\";\n", u16::to_be_bytes),
            utf16("x;\n\n\"é\";\n", u16::to_le_bytes),
            utf16("x;\n\n\"é\";\n", u16::to_be_bytes),
        ];
        for file in files {
            assert_eq!(lines(&file).unwrap(), ["x;", "", "\"é\";"].map(str::as_bytes), "{file:?}");
        }
    }

    #[test]
    fn latin_1_is_kept_and_broken_utf_16_is_refused() {
        assert_eq!(lines(b"\"\xe9\";").unwrap(), [b"\"\xe9\";"]);
        assert!(lines(b"\xff\xfex\0;").is_err() && lines(b"\xff\xfe\0\xd8").is_err());
    }
}
