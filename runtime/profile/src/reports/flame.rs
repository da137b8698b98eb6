//! Stacks as a flame graph in SVG.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io;

use pprof::flamegraph::color::{BackgroundColor, Color, PaletteMap, StrokeColor};
use pprof::flamegraph::{self, Options, TextTruncateDirection};

use super::stacks::{FrameKind, StackFrame, Stacks};

const PAPER: Color = Color::new(255, 255, 255);
const OUTLINE: Color = Color::new(205, 208, 214);
const EMPTY: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" width="400" height="40"><text x="10" y="25">No samples were taken.</text></svg>"#;

/// The name, changed where the format of folded stacks would read it as a separator, a comment or a count.
fn folded_name(frame: &StackFrame) -> String {
    let name = frame.name.trim().replace(';', ",");
    let ends_in_number = name.rsplit_once(' ').is_some_and(|(_, last)| last.parse::<f64>().is_ok());
    if name.is_empty() || ends_in_number || name.starts_with("# ") { format!("\"{name}\"") } else { name }
}

fn colour(frame: &StackFrame) -> Color {
    let shade = (foldhash::fast::FixedState::default().hash_one(&frame.name) % 45) as u8;
    match frame.kind {
        FrameKind::Command | FrameKind::Thread => Color::new(205, 208, 214),
        FrameKind::Verb => Color::new(246, 150 + shade, 80 + shade / 2),
        FrameKind::Builtin => Color::new(120 + shade / 2, 175 + shade / 2, 235),
        FrameKind::Native => Color::new(140 + shade, 205, 150 + shade / 2),
    }
}

fn microseconds(seconds: f64) -> f64 {
    (seconds * 1e6).round().max(1.0)
}

impl Stacks {
    /// Each stack's names, and its seconds.
    fn folded(&self) -> impl Iterator<Item = (String, f64)> {
        let names = |stack| self.frames_of(stack).map(folded_name).collect::<Vec<_>>().join(";");
        self.stacks.iter().map(move |stack| (names(stack), stack.seconds))
    }

    pub fn flame_graph(&self, title: &str) -> io::Result<Vec<u8>> {
        let mut palette = PaletteMap::default();
        palette.insert("", Color::new(225, 227, 231));
        for frame in &self.frames {
            palette.insert(folded_name(frame), colour(frame));
        }
        let lines = self.folded().map(|(names, seconds)| format!("{names} {}", microseconds(seconds)));
        draw(title, lines.collect(), Some(&mut palette))
    }

    /// These stacks, red where their own time has grown since `before` and blue where it has shrunk. The old times
    /// are multiplied by `scale` first.
    pub fn differential_flame_graph(&self, title: &str, before: &Stacks, scale: f64) -> io::Result<Vec<u8>> {
        let mut times = BTreeMap::<String, [f64; 2]>::new();
        for (names, seconds) in before.folded() {
            times.entry(names).or_default()[0] += microseconds(seconds * scale);
        }
        for (names, seconds) in self.folded() {
            times.entry(names).or_default()[1] += microseconds(seconds);
        }
        let lines = times.iter().map(|(names, [old, new])| format!("{names} {old} {new}"));
        draw(title, lines.filter(|_| !self.stacks.is_empty()).collect(), None)
    }
}

fn draw(title: &str, lines: Vec<String>, palette: Option<&mut PaletteMap>) -> io::Result<Vec<u8>> {
    if lines.is_empty() {
        return Ok(EMPTY.into());
    }
    let mut options = Options::default();
    options.title = title.into();
    options.count_name = "µs".into();
    options.name_type = String::new();
    options.frame_height = 18;
    options.bgcolors = Some(BackgroundColor::Flat(PAPER));
    // Neighbours of like colour would otherwise read as one box, and unchanged ones are as white as the paper.
    options.stroke_color = StrokeColor::Color(if palette.is_some() { PAPER } else { OUTLINE });
    options.text_truncate_direction = TextTruncateDirection::Right;
    options.palette_map = palette;
    let mut svg = Vec::new();
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), &mut svg)
        .map_err(io::Error::other)?;
    Ok(svg)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reports::stacks::StacksBuilder;

    #[test]
    fn names_stay_text_and_keep_their_time() {
        let mut stacks = StacksBuilder::default();
        let frames =
            [(FrameKind::Command, "# go"), (FrameKind::Verb, "#1:<b>&\"a;b"), (FrameKind::Verb, "x 7")];
        stacks.add(frames.map(|(kind, name)| StackFrame::new(kind, name.into())), 0.25);
        let svg = String::from_utf8(stacks.finish().flame_graph("Verbs").unwrap()).unwrap();
        for name in ["&quot;# go&quot;", "#1:&lt;b&gt;&amp;&quot;a,b", "&quot;x 7&quot;"] {
            assert!(svg.contains(&format!("<title>{name} (250,000 µs, 100.00%)</title>")), "{name} in {svg}");
        }
    }
}
