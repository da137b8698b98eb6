//! The `s/pattern/replacement/flags` commands of `pcre_replace()`.

use pcre2_sys::{PCRE2_CASELESS, PCRE2_DOTALL, PCRE2_EXTENDED, PCRE2_MULTILINE, PCRE2_UNGREEDY};

use crate::text::binary_strings::hex_byte;
use crate::text::number_text::leading_int;

pub struct ReplacementCommand {
    pub pattern: Vec<u8>,
    replacement: Vec<u8>,
    flags: Vec<u8>,
}

pub enum Piece {
    Text(Vec<u8>),
    Group(usize),
}

impl ReplacementCommand {
    pub fn parse(command: &[u8]) -> Option<ReplacementCommand> {
        let delimiter = *command.get(1)?;
        let mut fields = vec![Vec::new()];
        let mut rest = command;
        while let Some(&byte) = rest.split_off_first() {
            let field = fields.last_mut()?;
            match byte {
                _ if byte == delimiter => fields.push(Vec::new()),
                b'\\' if rest.first() == Some(&delimiter) => field.extend(rest.split_off_first()),
                b'\\' => field.extend([byte].iter().chain(rest.split_off_first())),
                _ => field.push(byte),
            }
            if fields.len() > 4 {
                return None;
            }
        }
        let [_, pattern, replacement, flags] = fields.try_into().ok()?;
        Some(ReplacementCommand { pattern, replacement, flags })
    }

    pub fn is_global(&self) -> bool {
        self.flags.contains(&b'g')
    }

    pub fn options(&self) -> u32 {
        let option = |flag: &u8| match flag {
            b'i' => PCRE2_CASELESS,
            b'm' => PCRE2_MULTILINE,
            b's' => PCRE2_DOTALL,
            b'x' => PCRE2_EXTENDED,
            b'U' => PCRE2_UNGREEDY,
            _ => 0,
        };
        self.flags.iter().fold(0, |options, flag| options | option(flag))
    }

    /// None if the replacement refers to a group that the pattern lacks.
    pub fn pieces(&self, last_group: usize) -> Option<Vec<Piece>> {
        const MAX_REFERENCES: usize = 32;
        if self.flags.contains(&b'T') {
            return Some(vec![Piece::Text(self.replacement.clone())]);
        }
        let (mut pieces, mut text) = (Vec::new(), Vec::new());
        let mut rest = &self.replacement[..];
        while let Some(&byte) = rest.split_off_first() {
            let (group, after) = match (byte, rest) {
                (b'$', [b'0'..=b'9', ..]) => {
                    leading_int(rest).map(|(group, after)| (group as usize, after))?
                }
                (b'$', [b'&', after @ ..]) => (0, after),
                (b'$', [b'+', after @ ..]) => (last_group, after),
                // ToastStunt takes Perl's references to the text around the match, and inserts nothing.
                (b'$', [b'`' | b'\'', after @ ..]) => {
                    rest = after;
                    continue;
                }
                _ => {
                    text.extend(if byte == b'\\' { unescape(&mut rest) } else { Some(byte) });
                    continue;
                }
            };
            if group > last_group || pieces.len() == 2 * MAX_REFERENCES {
                return None;
            }
            pieces.extend([Piece::Text(std::mem::take(&mut text)), Piece::Group(group)]);
            rest = after;
        }
        pieces.push(Piece::Text(text));
        Some(pieces)
    }
}

/// Reads what follows a backslash.
fn unescape(rest: &mut &[u8]) -> Option<u8> {
    if let [b'x', high, low, after @ ..] = *rest
        && let Some(byte) = hex_byte(*high, *low)
    {
        *rest = after;
        return Some(byte);
    }
    let letter = *rest.split_off_first()?;
    Some(memchr::memchr(letter, b"tnrfae0").map_or(letter, |place| b"\t\n\r\x0C\x07\x1B\0"[place]))
}
