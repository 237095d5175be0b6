//! Line charts in a grid, as one SVG file. Both axes are logarithmic.

use std::fmt::{self, Write};

const WIDTH: f64 = 320.0;
const HEIGHT: f64 = 250.0;
const LEGEND: f64 = 56.0;
/// Around the plotting area: left, top, right, bottom.
const MARGIN: [f64; 4] = [62.0, 26.0, 16.0, 44.0];
/// Each series keeps its colour in every figure. Readers with colour blindness tell these apart.
const COLOURS: [(&str, &str); 9] = [
    ("auto", "#000000"),
    ("LMG", "#0072b2"),
    ("MP", "#d55e00"),
    ("LAST", "#009e73"),
    ("GitH", "#cc79a7"),
    ("MCA", "#e69f00"),
    ("ILP", "#56b4e9"),
    ("LMG, blind to weights", "#e69f00"),
    ("lower bound", "#888888"),
];

pub struct Figure {
    pub title: &'static str,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    pub x: &'static str,
    pub y: &'static str,
    pub series: Vec<(&'static str, Vec<(f64, f64)>)>,
}

/// The logarithms at the two ends of an axis.
struct Axis(f64, f64);

impl Axis {
    fn around(values: impl Iterator<Item = f64>) -> Self {
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let (low, high) = values.map(f64::log10).fold((f64::MAX, f64::MIN), widen);
        let room = ((high - low) * 0.05).max(0.001);
        Self(low - room, high + room)
    }

    fn share(&self, value: f64) -> f64 {
        (value.log10() - self.0) / (self.1 - self.0)
    }

    /// Round values, as many as fit.
    fn ticks(&self) -> Vec<f64> {
        let (low, high) = (10f64.powf(self.0), 10f64.powf(self.1));
        let decades =
            || (self.0.floor() as i32..=self.1.ceil() as i32).map(|power| 10f64.powi(power));
        let ticks: Vec<f64> = if high / low > 4.0 {
            let steps: &[f64] = if high / low > 150.0 {
                &[1.0]
            } else {
                &[1.0, 2.0, 5.0]
            };
            decades()
                .flat_map(|decade| steps.iter().map(move |step| step * decade))
                .collect()
        } else {
            let decade = 10f64.powf(((high - low) / 6.0).log10().floor());
            let mut steps = [1.0, 2.0, 5.0].map(|step| step * decade).into_iter();
            let step = steps
                .find(|step| (high - low) / step < 6.0)
                .unwrap_or(10.0 * decade);
            (0..8)
                .map(|count| ((low / step).floor() + f64::from(count)) * step)
                .collect()
        };
        ticks
            .into_iter()
            .filter(|tick| (low..=high).contains(tick))
            .collect()
    }
}

fn label(value: f64) -> String {
    if value >= 1000.0 {
        return format!("{}k", label(value / 1000.0));
    }
    format!("{value:.4}")
        .trim_end_matches('0')
        .trim_end_matches('.')
        .into()
}

fn stroke(name: &str) -> (&'static str, &'static str) {
    let colour = COLOURS
        .iter()
        .find(|(known, _)| *known == name)
        .map_or("#888888", |entry| entry.1);
    (
        colour,
        if name == "lower bound" {
            r#" stroke-dasharray="4 3""#
        } else {
            ""
        },
    )
}

fn text(out: &mut impl Write, x: f64, y: f64, style: &str, words: &str) -> fmt::Result {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    writeln!(out, r#"<text x="{x:.0}" y="{y:.0}" {style}>{words}</text>"#)
}

impl fmt::Display for Panel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MIDDLE: &str = r#"text-anchor="middle""#;
        let [left, top, right, bottom] =
            [MARGIN[0], MARGIN[1], WIDTH - MARGIN[2], HEIGHT - MARGIN[3]];
        let points = || self.series.iter().flat_map(|(_, points)| points);
        let (across, up) = (
            Axis::around(points().map(|p| p.0)),
            Axis::around(points().map(|p| p.1)),
        );
        let x = |value| left + across.share(value) * (right - left);
        let y = |value| bottom - up.share(value) * (bottom - top);

        text(f, left, top - 8.0, r#"font-weight="bold""#, &self.title)?;
        text(f, (left + right) / 2.0, bottom + 32.0, MIDDLE, self.x)?;
        text(
            f,
            -(top + bottom) / 2.0,
            16.0,
            &format!(r#"{MIDDLE} transform="rotate(-90)""#),
            self.y,
        )?;
        for tick in across.ticks() {
            writeln!(
                f,
                r##"<path d="M{:.1} {top}V{bottom}" stroke="#e4e4e4"/>"##,
                x(tick)
            )?;
            text(f, x(tick), bottom + 15.0, MIDDLE, &label(tick))?;
        }
        for tick in up.ticks() {
            writeln!(
                f,
                r##"<path d="M{left} {:.1}H{right}" stroke="#e4e4e4"/>"##,
                y(tick)
            )?;
            text(
                f,
                left - 5.0,
                y(tick) + 4.0,
                r#"text-anchor="end""#,
                &label(tick),
            )?;
        }
        writeln!(
            f,
            r##"<path d="M{left} {top}V{bottom}H{right}" fill="none" stroke="#666"/>"##
        )?;
        for (name, points) in self.series.iter().rev() {
            let (colour, dashes) = stroke(name);
            let places: Vec<String> = points
                .iter()
                .map(|p| format!("{:.1},{:.1}", x(p.0), y(p.1)))
                .collect();
            let places = places.join(" ");
            writeln!(
                f,
                r#"<polyline points="{places}" fill="none" stroke="{colour}" stroke-width="1.5"{dashes}/>"#
            )?;
            // The ILP's marks are larger, since those of auto often lie right on them.
            let radius = if *name == "ILP" { 5.0 } else { 2.3 };
            for point in points.iter().filter(|_| dashes.is_empty()) {
                writeln!(
                    f,
                    r#"<circle cx="{:.1}" cy="{:.1}" r="{radius}" fill="{colour}"/>"#,
                    x(point.0),
                    y(point.1)
                )?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = if matches!(self.panels.len(), 2 | 4) {
            2
        } else {
            3
        };
        let width = WIDTH * columns as f64;
        let height = LEGEND + HEIGHT * self.panels.len().div_ceil(columns) as f64;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="11">"#
        )?;
        writeln!(
            f,
            r#"<title>{}</title><rect width="100%" height="100%" fill="white"/>"#,
            self.title
        )?;
        text(
            f,
            12.0,
            22.0,
            r#"font-size="14" font-weight="bold""#,
            self.title,
        )?;
        let mut x = 12.0;
        for (name, _) in COLOURS {
            if self
                .panels
                .iter()
                .any(|panel| panel.series.iter().any(|series| series.0 == name))
            {
                let (colour, dashes) = stroke(name);
                writeln!(
                    f,
                    r#"<path d="M{x} 40h20" stroke="{colour}" stroke-width="2.5"{dashes}/>"#
                )?;
                text(f, x + 25.0, 44.0, "", name)?;
                x += 48.0 + 6.0 * name.len() as f64;
            }
        }
        for (index, panel) in self.panels.iter().enumerate() {
            let (x, y) = (
                WIDTH * (index % columns) as f64,
                LEGEND + HEIGHT * (index / columns) as f64,
            );
            writeln!(f, "<g transform=\"translate({x} {y})\">\n{panel}</g>")?;
        }
        writeln!(f, "</svg>")
    }
}
