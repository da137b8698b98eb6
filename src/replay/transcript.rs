//! What one run printed, step by step. It is kept on disk, so that a recording may be of any length.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::Duration;

/// The fastest, since a run waits for it.
const COMPRESSION_LEVEL: i32 = 1;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Line {
    /// The recording's number for the connection that it went to.
    pub connection: u64,
    pub text: String,
    /// It came after the command had first ended or suspended.
    pub is_late: bool,
    /// A task that was there before the command had run by then, and may have printed it.
    pub is_uncertain: bool,
}

/// All that followed one event of the recording.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Output {
    /// By connection, and then in order.
    pub lines: Vec<Line>,
    /// The run went on before the command's tasks were done, where a faster server might not have.
    pub is_unsettled: bool,
    /// The server had been running for this long.
    pub age: Duration,
}

/// Bytes as text, with those that are not UTF-8 spelled out, so that no two lines become the same.
pub fn text_of(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

pub struct Writer(BufWriter<zstd::Encoder<'static, File>>);

impl Writer {
    pub fn create(path: &Path) -> io::Result<Writer> {
        Ok(Writer(BufWriter::new(zstd::Encoder::new(File::create(path)?, COMPRESSION_LEVEL)?)))
    }

    pub fn add(&mut self, output: &Output) -> io::Result<()> {
        self.0.write_all(&[output.is_unsettled.into()])?;
        self.0.write_all(&(output.age.as_micros() as u64).to_le_bytes())?;
        self.0.write_all(&(output.lines.len() as u32).to_le_bytes())?;
        for line in &output.lines {
            self.0.write_all(&[line.is_late.into(), line.is_uncertain.into()])?;
            self.0.write_all(&line.connection.to_le_bytes())?;
            self.0.write_all(&(line.text.len() as u32).to_le_bytes())?;
            self.0.write_all(line.text.as_bytes())?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.into_inner()?.finish().map(drop)
    }
}

pub struct Reader(BufReader<zstd::Decoder<'static, BufReader<File>>>);

impl Reader {
    pub fn open(path: &Path) -> io::Result<Reader> {
        Ok(Reader(BufReader::new(zstd::Decoder::new(File::open(path)?)?)))
    }

    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map(|()| bytes)
    }

    /// None at the end of the run.
    pub fn next_output(&mut self) -> io::Result<Option<Output>> {
        if self.0.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let is_unsettled = self.bytes()? != [0];
        let age = Duration::from_micros(u64::from_le_bytes(self.bytes()?));
        let lines = (0..u32::from_le_bytes(self.bytes()?)).map(|_| self.line()).collect::<io::Result<_>>()?;
        Ok(Some(Output { lines, is_unsettled, age }))
    }

    fn line(&mut self) -> io::Result<Line> {
        let [is_late, is_uncertain] = self.bytes()?.map(|flag| flag != 0);
        let connection = u64::from_le_bytes(self.bytes()?);
        let mut text = vec![0; u32::from_le_bytes(self.bytes()?) as usize];
        self.0.read_exact(&mut text)?;
        Ok(Line {
            connection,
            text: String::from_utf8(text).map_err(io::Error::other)?,
            is_late,
            is_uncertain,
        })
    }
}
