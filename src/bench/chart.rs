//! The results as an SVG chart: a bar for each workload's ratio on a logarithmic scale, beside its times.

use std::fmt::Write;

use super::results::{Clock, Results, Row};
use crate::rig::{figure, rival};

const MARGIN: f64 = 20.0;
const TOP: f64 = 88.0;
const ROW: f64 = 17.0;
const GROUP_GAP: f64 = 9.0;
const MIN_BARS_START: f64 = 140.0;
const LETTER_WIDTH: f64 = 6.5;
const MAX_LABEL_LETTERS: usize = 44;
const BARS_WIDTH: f64 = 400.0;
/// Room for the label at the end of the longest bar.
const BARS_SPAN: f64 = BARS_WIDTH + 45.0;
const COLUMN: f64 = 90.0;
const TICKS: [f64; 17] =
    [1e-3, 0.01, 0.1, 0.2, 0.5, 1., 2., 5., 10., 20., 50., 100., 200., 500., 1e3, 1e4, 1e5];

const STYLE: &str = "text{font:12px -apple-system,'Segoe UI',Helvetica,Arial,sans-serif;fill:#1d2129}\
    .title{font-size:16px;font-weight:600}.strong{font-weight:600}.faint{fill:#626b7a}\
    .end{text-anchor:end}.middle{text-anchor:middle}line{stroke:#e1e4e9}.level{stroke:#626b7a}\
    .bar{fill:#f4b083}.mean{fill:#d9631e}";

struct Chart {
    body: String,
    clock: Clock,
    bars_start: f64,
    least: f64,
    most: f64,
    y: f64,
}

/// A workload's name, without its group's.
fn label(row: &Row) -> String {
    let name = row.workload.strip_prefix(&format!("{}/", row.group)).unwrap_or(&row.workload);
    name.chars().take(MAX_LABEL_LETTERS).collect()
}

impl Chart {
    /// The right edge of a server's column, counting from 1.
    fn column_end(&self, column: usize) -> f64 {
        self.bars_start + BARS_SPAN + COLUMN * column as f64
    }

    fn x(&self, ratio: f64) -> f64 {
        self.bars_start + BARS_WIDTH * (ratio / self.least).ln() / (self.most / self.least).ln()
    }

    fn text(&mut self, x: f64, y: f64, class: &str, text: &str) {
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let _ = writeln!(self.body, r#"<text x="{x:.1}" y="{y}" class="{class}">{text}</text>"#);
    }

    fn bar(&mut self, ratio: f64, class: &str, label_class: &str) {
        let (level, end, top) = (self.x(1.0), self.x(ratio), self.y - 10.0);
        let (x, width) = (level.min(end), (end - level).abs());
        let _ = writeln!(
            self.body,
            r#"<rect x="{x:.1}" y="{top}" width="{width:.1}" height="12" class="{class}"/>"#
        );
        self.text(level.max(end) + 5.0, self.y, label_class, &format!("{}×", figure(ratio)));
    }

    fn row(&mut self, row: &Row) {
        self.y += ROW;
        self.text(MARGIN + 10.0, self.y, "", &label(row));
        row.ratio.inspect(|&ratio| self.bar(ratio, "bar", ""));
        for (outcome, column) in row.results.iter().zip(1..) {
            let (class, text) = outcome
                .timing()
                .map_or(("end faint", "cannot run".into()), |it| ("end", self.clock.figure(it.median_ms)));
            self.text(self.column_end(column), self.y, class, &text);
        }
    }
}

pub fn draw(results: &Results) -> String {
    let ratios = || results.workloads.iter().filter_map(|row| row.ratio);
    let (least, most) = (ratios().fold(1.0, f64::min), ratios().fold(2.0, f64::max));
    let letters = results.workloads.iter().map(|row| label(row).chars().count()).max().unwrap_or_default();
    let bars_start = MIN_BARS_START.max(2.0 * MARGIN + LETTER_WIDTH * letters as f64);
    let mut chart = Chart { body: String::new(), clock: results.clock, bars_start, least, most, y: TOP };
    let groups: Vec<_> = results.workloads.chunk_by(|a, b| a.group == b.group).collect();
    let bottom =
        TOP + ROW * (results.workloads.len() + groups.len()) as f64 + GROUP_GAP * groups.len() as f64 + 6.0;
    let (width, height) = (chart.column_end(results.servers.len()) + MARGIN, bottom + 36.0);

    chart.text(
        MARGIN,
        32.0,
        "title",
        &format!("Speed of {} over {}", results.servers[0], rival(&results.servers)),
    );
    let key = "Bars are ratios of medians, on a logarithmic scale; dark ones are geometric means.";
    chart.text(MARGIN, 52.0, "faint", &format!("{key} Columns are median {}.", results.clock.unit()));
    chart.text(MARGIN, bottom + 22.0, "faint", &results.machine);
    for (server, column) in results.servers.iter().zip(1..) {
        chart.text(chart.column_end(column), TOP - 4.0, "end strong", server);
    }
    for tick in TICKS.into_iter().filter(|tick| (least..=most).contains(tick)) {
        let (x, class) = (chart.x(tick), if tick == 1.0 { "level" } else { "" });
        let _ = writeln!(
            chart.body,
            r#"<line x1="{x:.1}" x2="{x:.1}" y1="{TOP}" y2="{bottom}" class="{class}"/>"#
        );
        chart.text(x, TOP - 4.0, "middle faint", &format!("{tick}×"));
    }
    for rows in groups {
        chart.y += GROUP_GAP + ROW;
        chart.text(MARGIN, chart.y, "strong", &rows[0].group);
        if let Some(mean) = results.groups.iter().find(|it| it.group == rows[0].group) {
            chart.bar(mean.ratio, "mean", "strong");
        }
        rows.iter().for_each(|row| chart.row(row));
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\n\
         <style>{STYLE}</style>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
        chart.body
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_run_from_level_in_proportion_to_the_logarithm() {
        let svg = draw(&crate::bench::results::tests::example());
        let bars = svg.lines().filter(|line| line.ends_with(r#"class="bar"/>"#));
        let places: Vec<_> = bars.map(|bar| [1, 5].map(|field| bar.split('"').nth(field).unwrap())).collect();
        assert_eq!(places, [["240.0", "100.0"], ["240.0", "300.0"], ["140.0", "100.0"]]);
        assert!(svg.contains(">&lt;old&gt;<") && !svg.contains("<old>"));
        assert_eq!(svg.matches("cannot run").count(), 3);
    }
}
