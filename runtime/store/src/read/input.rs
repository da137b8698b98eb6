//! Gets a dump's bytes, with plain newlines, however the file was saved.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};

use flate2::read::MultiGzDecoder;
use memchr::{memchr2, memmem};
use memmap2::{Advice, Mmap};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

const SAMPLE_BYTES: u64 = 4096;
/// Real dumps shrink to about a fifth. Small files may have any ratio.
const MOST_EXPANSION: usize = 100;
const ALWAYS_UNPACKED: usize = 256 << 20;

pub(super) fn contents(mut file: File) -> io::Result<Box<dyn AsRef<[u8]>>> {
    let metadata = file.metadata()?;
    if metadata.is_file() && metadata.len() > 0 {
        // SAFETY: the map is only read, and is gone when loading ends. Servers replace a dump by
        // renaming another over it, which leaves these pages as they are.
        if let Ok(map) = unsafe { Mmap::map(&file) } {
            // Advice that is refused costs only time.
            let _ = map.advise(Advice::Sequential);
            return Ok(Box::new(map));
        }
    }
    let mut bytes = Vec::new();
    // A device may never end. If it does not begin like a dump, that much is enough to refuse it by.
    file.by_ref().take(SAMPLE_BYTES).read_to_end(&mut bytes)?;
    if bytes.starts_with(GZIP_MAGIC)
        || decode(&bytes).first().is_some_and(|&byte| byte == b'*' || byte.is_ascii_digit())
    {
        file.read_to_end(&mut bytes)?;
    }
    Ok(Box::new(bytes))
}

/// Copies only if the file is compressed, in UTF-16, or has other line ends.
pub(super) fn normalize(bytes: &[u8]) -> io::Result<Cow<'_, [u8]>> {
    if !bytes.starts_with(GZIP_MAGIC) {
        return Ok(decode(bytes));
    }
    let mut plain = Vec::new();
    let limit = ALWAYS_UNPACKED.max(bytes.len().saturating_mul(MOST_EXPANSION));
    MultiGzDecoder::new(bytes).take(limit as u64).read_to_end(&mut plain).map_err(|error| {
        let line = 1 + memchr::memchr_iter(b'\n', &plain).count();
        io::Error::new(error.kind(), format!("its gzip data is cut off or damaged at line {line}: {error}"))
    })?;
    if plain.len() == limit {
        let advice = "if that is right, unpack it with gunzip first";
        return Err(io::Error::other(format!(
            "it unpacks to more than {MOST_EXPANSION} times its size; {advice}"
        )));
    }
    Ok(Cow::Owned(match decode(&plain) {
        Cow::Borrowed(same) if same.len() == plain.len() => plain,
        changed => changed.into_owned(),
    }))
}

fn decode(bytes: &[u8]) -> Cow<'_, [u8]> {
    let from_utf16 = |units: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = units.as_chunks().0.iter().copied().map(unit).collect();
        Cow::Owned(with_plain_newlines(String::from_utf16_lossy(&units).as_bytes()).into_owned())
    };
    match bytes {
        [0xff, 0xfe, units @ ..] => from_utf16(units, u16::from_le_bytes),
        [0xfe, 0xff, units @ ..] => from_utf16(units, u16::from_be_bytes),
        _ => with_plain_newlines(bytes.strip_prefix(UTF8_MARK).unwrap_or(bytes)),
    }
}

/// The first line decides, so that a string which ends in a carriage return keeps it.
fn with_plain_newlines(bytes: &[u8]) -> Cow<'_, [u8]> {
    let line_end: &[u8] = match memchr2(b'\r', b'\n', bytes).map(|end| &bytes[end..]) {
        Some([b'\r', b'\n', ..]) => b"\r\n",
        Some([b'\r', ..]) => b"\r",
        _ => return Cow::Borrowed(bytes),
    };
    let (mut plain, mut start) = (Vec::with_capacity(bytes.len()), 0);
    for end in memmem::find_iter(bytes, line_end) {
        plain.extend_from_slice(&bytes[start..end]);
        plain.push(b'\n');
        start = end + line_end.len();
    }
    let last = &bytes[start..];
    plain.extend_from_slice(last.strip_suffix(b"\r").unwrap_or(last));
    Cow::Owned(plain)
}
