//! The two SVG charts. They have no background, and their colours read on light and on dark.

use std::path::Path;

use anyhow::{Context, Result};

use crate::contender::{Contender, SUBJECT};
use crate::race::{self, Row};
use crate::report;

const WIDTH: f64 = 720.0;
const INK: &str = "#7d8590";
const SUBJECT_COLOUR: &str = "#e8590c";
/// For the other allocators, by how their names start, and then for any other contender.
const COLOURS: [(&str, &str); 7] = [
    ("glibc", "#8c959f"),
    ("jemalloc", "#2f9e6e"),
    ("mimalloc", "#3b82f6"),
    ("snmalloc", "#a855f7"),
    ("rusty_alloc", "#b59a0b"),
    ("rallocator", "#14a3b8"),
    ("", "#db61a2"),
];
/// Marks a peer that is not at its defaults. Its curve is dashed, and its dot hollow.
const TUNED: &str = "-tuned";

type Point = (f64, f64);
/// Samples of `[seconds, MiB]`.
pub type Curve = Vec<[f64; 2]>;

pub struct Svg(String);

impl Svg {
    fn new(height: f64, title: &str, contenders: &[Contender]) -> Self {
        let entry_width = |contender: &Contender| 32.0 + 6.6 * contender.name.len() as f64;
        let width = WIDTH.max(contenders.iter().map(entry_width).sum::<f64>().ceil());
        let mut svg = Self(format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
             viewBox='0 0 {width} {height}' font-family='sans-serif' font-size='12' fill='{INK}'>\n\
             <title>{0}</title>\n<text x='8' y='18' font-size='14' font-weight='bold'>{0}</text>\n",
            escape(title)
        ));
        let mut x = 14.0;
        for (index, contender) in contenders.iter().enumerate() {
            svg.dot((x, 38.0), contenders, index);
            svg.text((x + 10.0, 38.0), "start", &contender.name);
            x += entry_width(contender);
        }
        svg
    }

    /// Text whose middle is at the height of `y`.
    fn text(&mut self, (x, y): Point, anchor: &str, text: &str) {
        let (y, text) = (y + 4.0, escape(text));
        self.0 += &format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{text}</text>\n");
    }

    fn line(&mut self, points: impl IntoIterator<Item = Point>, style: &str) {
        let points: Vec<_> = points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        self.0 += &format!("<polyline points='{}' fill='none' {style}/>\n", points.join(" "));
    }

    fn grid(&mut self, from: Point, to: Point, opacity: f64) {
        self.line([from, to], &format!("stroke='{INK}' stroke-opacity='{opacity}'"));
    }

    fn dot(&mut self, (x, y): Point, contenders: &[Contender], index: usize) {
        let (colour, weight) = style(contenders, index);
        let radius = weight + 2.5;
        let fill = if contenders[index].name.ends_with(TUNED) { "none" } else { colour };
        self.0 += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='{radius}' fill='{fill}' stroke='{colour}'/>\n");
    }

    pub fn save(self, path: &Path) -> Result<()> {
        let written = std::fs::write(path, self.0 + "</svg>\n");
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}

/// The least of 1, 2 or 5 times a power of ten that covers `range` in at most `steps` steps.
fn tick_step(range: f64, steps: f64) -> f64 {
    let power = 10f64.powf((range / steps).log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power).find(|step| step * steps >= range).unwrap_or(10.0 * power)
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

/// A contender's colour and line width.
fn style(contenders: &[Contender], index: usize) -> (&'static str, f64) {
    let name = &contenders[index].name;
    let colour = COLOURS.iter().find(|(start, _)| name.starts_with(start)).unwrap().1;
    if name == SUBJECT { (SUBJECT_COLOUR, 3.0) } else { (colour, 1.5) }
}

/// A row of dots for each kind, on a logarithmic scale of time against the reference's.
pub fn speed(contenders: &[Contender], rows: &[Row]) -> Svg {
    const LEFT: f64 = 160.0;
    const RIGHT: f64 = WIDTH - 30.0;
    const TOP: f64 = 66.0;
    const PITCH: f64 = 19.0;
    const LIMIT: f64 = 4.0;

    let reference = race::reference(contenders);
    let shares = |rows: &[&Row]| -> Vec<_> {
        (0..contenders.len()).map(|index| report::mean(rows, |row| row.ratio(index, reference)).value()).collect()
    };
    let mut lines: Vec<_> = report::groups(rows).iter().map(|(title, rows)| (*title, shares(rows))).collect();
    let means = lines.len();
    lines.extend(rows.iter().map(|row| (&*row.name, shares(&[row]))));

    let x = |share: f64| LEFT + (RIGHT - LEFT) * (share.log(LIMIT).clamp(-1.0, 1.0) + 1.0) / 2.0;
    // The means stand apart from the kinds.
    let y = |line: usize| TOP + PITCH * (line as f64 + if line >= means { 0.5 } else { 0.0 });
    let bottom = y(lines.len()) - PITCH / 2.0;
    let title = format!("Time as a share of {}'s (left is faster)", contenders[reference].name);
    let mut svg = Svg::new(bottom + 26.0, &title, contenders);
    let ticks = [(0.25, "≤ 0.25"), (0.5, "0.5"), (0.75, "0.75"), (1.0, "1"), (1.5, "1.5")];
    for (share, label) in ticks.into_iter().chain([(2.0, "2"), (LIMIT, "≥ 4")]) {
        let opacity = if share == 1.0 { 0.8 } else { 0.25 };
        svg.grid((x(share), TOP - PITCH / 2.0), (x(share), bottom), opacity);
        svg.text((x(share), bottom + 12.0), "middle", label);
    }
    for (line, (name, shares)) in lines.iter().enumerate() {
        svg.text((LEFT - 14.0, y(line)), "end", name);
        svg.grid((LEFT, y(line)), (RIGHT, y(line)), if line < means { 0.8 } else { 0.15 });
        for (index, &share) in shares.iter().enumerate() {
            svg.dot((x(share), y(line)), contenders, index);
        }
    }
    svg
}

/// Named panels side by side, on one scale, with a curve for each contender.
pub fn memory(title: &str, contenders: &[Contender], panels: &[(&str, Vec<Curve>)]) -> Svg {
    const LEFT: f64 = 70.0;
    const GAP: f64 = 34.0;
    const TOP: f64 = 82.0;
    const BOTTOM: f64 = 310.0;

    let samples = panels.iter().flat_map(|(_, curves)| curves).flatten();
    let greatest = |axis: usize| samples.clone().map(|sample| sample[axis]).fold(1.0, f64::max);
    let (end, step) = (greatest(0), tick_step(greatest(1), 7.0));
    let steps = (greatest(1) / step).ceil();
    let pitch = (WIDTH - LEFT + GAP / 2.0) / panels.len() as f64;
    let y = |mib: f64| BOTTOM - (BOTTOM - TOP) * mib / (step * steps);
    let mut svg = Svg::new(BOTTOM + 26.0, title, contenders);
    for (panel, (name, curves)) in panels.iter().enumerate() {
        let x = |seconds: f64| LEFT + pitch * panel as f64 + (pitch - GAP) * seconds / end;
        svg.text((x(end / 2.0), TOP - 16.0), "middle", name);
        for mib in (0..=steps as u32).map(|line| f64::from(line) * step) {
            svg.grid((x(0.0), y(mib)), (x(end), y(mib)), if mib == 0.0 { 0.8 } else { 0.25 });
            if panel == 0 {
                svg.text((LEFT - 8.0, y(mib)), "end", &format!("{mib} MiB"));
            }
        }
        for second in (0..=end as u32).step_by(panels.len()) {
            svg.text((x(second.into()), BOTTOM + 14.0), "middle", &format!("{second} s"));
        }
        for (index, curve) in curves.iter().enumerate() {
            let (colour, width) = style(contenders, index);
            let points = curve.iter().map(|&[seconds, mib]| (x(seconds), y(mib)));
            let dashes = if contenders[index].name.ends_with(TUNED) { " stroke-dasharray='5 3'" } else { "" };
            svg.line(points, &format!("stroke='{colour}' stroke-width='{width}' stroke-linejoin='round'{dashes}"));
        }
    }
    svg
}
