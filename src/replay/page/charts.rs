//! SVG charts. Horizontal places are percentages, so a chart fits any width and its text keeps its size.

use std::fmt::{self, Write};

use super::html::{Name, Text};
use crate::rig::figure;

/// The most kinds of command that a chart should show.
pub const MAX_GROUPS: usize = 12;
/// How many colours the style sheet has for servers.
const COLOURS: usize = 6;
const MAX_LABEL_LETTERS: usize = 28;
const LABEL_HEIGHT: usize = 24;
const MARK_HEIGHT: usize = 15;
const AXIS_HEIGHT: usize = 18;
const PLOT_HEIGHT: f64 = 260.0;

/// A kind of command, with a value for each server.
pub struct Group<'a, T> {
    pub label: &'a str,
    pub remark: String,
    pub values: Vec<T>,
}

pub struct Point {
    pub x: f64,
    pub y: f64,
    pub is_filled: bool,
}

/// It runs between powers of a base.
struct LogScale {
    base: f64,
    least: i32,
    most: i32,
}

impl LogScale {
    /// A microsecond, in milliseconds. Zero has no place on the scale.
    const FLOOR: f64 = 0.001;

    fn around(base: f64, values: impl Iterator<Item = f64>) -> LogScale {
        let powers = values.map(|value| value.max(Self::FLOOR).log(base));
        let range = powers.map(|power| (power, power)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = range.unwrap_or_default();
        let least = least.floor() as i32;
        LogScale { base, least, most: (most.ceil() as i32).max(least + 1) }
    }

    fn percent(&self, value: f64) -> f64 {
        let power = value.max(Self::FLOOR).log(self.base);
        100.0 * (power - f64::from(self.least)) / f64::from(self.most - self.least)
    }

    /// As many as fit across a phone.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        const MOST_TICKS: usize = 7;
        let step = ((self.most - self.least + 1) as usize).div_ceil(MOST_TICKS);
        (self.least..=self.most).step_by(step).map(|power| {
            let value = self.base.powi(power);
            let label = if power < 0 { value.to_string() } else { stampede_profile::grouped(value as u64) };
            (self.percent(value), label)
        })
    }
}

/// In the unit that suits it.
pub fn duration(milliseconds: f64) -> String {
    match milliseconds {
        ..1.0 => format!("{} µs", figure(milliseconds * 1000.0)),
        ..1000.0 => format!("{} ms", figure(milliseconds)),
        _ => format!("{} s", figure(milliseconds / 1000.0)),
    }
}

fn colour(server: usize) -> String {
    format!("server{}", server % COLOURS)
}

/// A chart with its title, its explanation and the servers' colours.
pub fn frame(
    out: &mut String,
    title: &str,
    explanation: &str,
    servers: &[String],
    draw: impl FnOnce(&mut String) -> fmt::Result,
) -> fmt::Result {
    write!(
        out,
        "<figure class=\"card\"><figcaption><h3>{title}</h3><p class=\"faint\">{explanation}</p><p>"
    )?;
    for (server, name) in servers.iter().enumerate() {
        write!(out, "<span class=\"key {}\">{}</span> ", colour(server), Name(name))?;
    }
    writeln!(out, "</p></figcaption>")?;
    draw(out)?;
    writeln!(out, "</figure>")
}

fn height_of<T>(groups: &[Group<T>]) -> usize {
    AXIS_HEIGHT + groups.iter().map(|group| LABEL_HEIGHT + MARK_HEIGHT * group.values.len()).sum::<usize>()
}

/// `mark` draws a value around the given height.
fn draw_groups<T>(
    out: &mut String,
    groups: &[Group<T>],
    mut mark: impl FnMut(&mut String, &T, usize) -> fmt::Result,
) -> fmt::Result {
    let mut y = AXIS_HEIGHT;
    for group in groups {
        y += LABEL_HEIGHT;
        let mut label: String = group.label.chars().take(MAX_LABEL_LETTERS).collect();
        if label.len() < group.label.len() {
            label.push('…');
        }
        writeln!(
            out,
            r#"<text y="{}"><tspan class="label">{}</tspan><tspan dx="8" class="faint">{}</tspan></text>"#,
            y - 4,
            Text(&label),
            Text(&group.remark)
        )?;
        for (server, value) in group.values.iter().enumerate() {
            write!(out, r#"<g class="{}">"#, colour(server))?;
            mark(out, value, y + MARK_HEIGHT / 2)?;
            writeln!(out, "</g>")?;
            y += MARK_HEIGHT;
        }
    }
    writeln!(out, "</svg>")
}

fn value_label(out: &mut String, x: f64, y: usize, milliseconds: f64) -> fmt::Result {
    write!(out, r#"<text x="{x:.2}%" dx="6" y="{}" class="faint">{}</text>"#, y + 4, duration(milliseconds))
}

/// Milliseconds, on a linear scale.
pub fn bars(out: &mut String, groups: &[Group<f64>]) -> fmt::Result {
    let most = groups.iter().flat_map(|group| &group.values).fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
    writeln!(out, r#"<svg class="rows" height="{}">"#, height_of(groups))?;
    draw_groups(out, groups, |out, &value, y| {
        let width = 100.0 * value / most;
        write!(out, r#"<rect y="{}" width="{width:.2}%" height="10"/>"#, y - 5)?;
        value_label(out, width, y, value)
    })
}

/// Pairs of milliseconds on a logarithmic scale: a dot at the first, and a line from there to the second.
pub fn ranges(out: &mut String, groups: &[Group<[f64; 2]>]) -> fmt::Result {
    let scale = LogScale::around(10.0, groups.iter().flat_map(|group| group.values.concat()));
    writeln!(out, r#"<svg class="rows" height="{}">"#, height_of(groups))?;
    for (x, label) in scale.ticks() {
        writeln!(out, r#"<line class="grid" x1="{x:.2}%" x2="{x:.2}%" y1="{AXIS_HEIGHT}" y2="100%"/>"#)?;
        writeln!(out, r#"<text class="faint middle" x="{x:.2}%" y="12">{label}</text>"#)?;
    }
    draw_groups(out, groups, |out, &[low, high], y| {
        let [start, end] = [low, high].map(|value| scale.percent(value));
        write!(out, r#"<line x1="{start:.2}%" x2="{end:.2}%" y1="{y}" y2="{y}"/>"#)?;
        write!(out, r#"<circle cx="{start:.2}%" cy="{y}" r="3.5"/>"#)?;
        value_label(out, end, y, high)
    })
}

/// A line for each server on logarithmic scales, and a level across them.
pub fn curves(out: &mut String, servers: &[Vec<Point>], level: f64, axes: [&str; 2]) -> fmt::Result {
    let points = || servers.iter().flatten();
    let across = LogScale::around(2.0, points().map(|point| point.x.max(1.0)));
    let up = LogScale::around(10.0, points().map(|point| point.y).chain([level]));
    let top = 2.0 * AXIS_HEIGHT as f64;
    let bottom = top + PLOT_HEIGHT;
    let height = |percent: f64| bottom - PLOT_HEIGHT * percent / 100.0;
    let place = |point: &Point| (across.percent(point.x.max(1.0)), height(up.percent(point.y)));
    let [x_name, y_name] = axes;

    writeln!(out, r#"<svg class="plot" height="{}">"#, bottom + top + 6.0)?;
    writeln!(out, r#"<text class="faint" dx="-44" y="16">{y_name}</text>"#)?;
    writeln!(out, r#"<text class="faint middle" x="50%" y="{}">{x_name}</text>"#, bottom + top)?;
    for (x, label) in across.ticks() {
        writeln!(out, r#"<line class="grid" x1="{x:.2}%" x2="{x:.2}%" y1="{top}" y2="{bottom}"/>"#)?;
        writeln!(out, r#"<text class="faint middle" x="{x:.2}%" y="{bottom}" dy="18">{label}</text>"#)?;
    }
    for (percent, label) in up.ticks() {
        let y = height(percent);
        writeln!(out, r#"<line class="grid" x2="100%" y1="{y:.1}" y2="{y:.1}"/>"#)?;
        writeln!(out, r#"<text class="faint end" dx="-8" y="{y:.1}" dy="4">{label}</text>"#)?;
    }
    writeln!(out, r#"<line class="level" x2="100%" y1="{0:.1}" y2="{0:.1}"/>"#, height(up.percent(level)))?;
    for (server, points) in servers.iter().enumerate() {
        write!(out, r#"<g class="{}">"#, colour(server))?;
        for pair in points.windows(2) {
            let [(x1, y1), (x2, y2)] = [place(&pair[0]), place(&pair[1])];
            write!(out, r#"<line x1="{x1:.2}%" y1="{y1:.1}" x2="{x2:.2}%" y2="{y2:.1}"/>"#)?;
        }
        for point in points {
            let (x, y) = place(point);
            let class = if point.is_filled { "" } else { "hollow" };
            write!(out, r#"<circle class="{class}" cx="{x:.2}%" cy="{y:.1}" r="4"/>"#)?;
        }
        writeln!(out, "</g>")?;
    }
    writeln!(out, "</svg>")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn group<T>(values: Vec<T>) -> [Group<'static, T>; 1] {
        [Group { label: "look", remark: String::new(), values }]
    }

    #[test]
    fn bars_are_in_proportion() {
        let mut svg = String::new();
        bars(&mut svg, &group(vec![0.5, 2.0])).unwrap();
        for part in [r#"width="25.00%""#, ">500 µs<", r#"width="100.00%""#, ">2.00 ms<"] {
            assert!(svg.contains(part), "no {part} in {svg}");
        }
    }

    #[test]
    fn ranges_lie_between_powers_of_ten() {
        let mut svg = String::new();
        ranges(&mut svg, &group(vec![[0.2, 1.0], [10.0, 900.0]])).unwrap();
        assert!(svg.contains(r#"<line x1="7.53%" x2="25.00%""#) && svg.contains(r#"cx="50.00%""#), "{svg}");
        assert!(svg.contains(">0.1<") && svg.contains(">1,000<"), "{svg}");
    }

    #[test]
    fn zeros_have_a_place() {
        let mut svg = String::new();
        bars(&mut svg, &group(vec![0.0])).unwrap();
        ranges(&mut svg, &group(vec![[0.0, 0.0]])).unwrap();
        curves(&mut svg, &[vec![Point { x: 0.0, y: 0.0, is_filled: true }], vec![]], 1.0, ["x", "y"])
            .unwrap();
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    }
}
