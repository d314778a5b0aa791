//! Draws a grid of line charts as SVG. Both axes are logarithmic, and all panels share them.

const PANEL: (f64, f64) = (235.0, 215.0);
/// The part of a panel that the curves fill, and where it begins.
const FRAME: (f64, f64) = (175.0, 150.0);
const INSET: (f64, f64) = (48.0, 25.0);
const HEADER: f64 = 55.0;
/// Times below this are lost in the noise of the clock.
const FLOOR: f64 = 0.1;
/// A colour and a dash pattern for each curve.
const STROKES: [(&str, &str); 3] = [("#0072b2", "none"), ("#d55e00", "none"), ("#009e73", "5 4")];

pub struct Panel<'a> {
    pub title: &'a str,
    pub curves: Vec<Curve<'a>>,
}

pub struct Curve<'a> {
    pub name: &'a str,
    /// One for each size.
    pub values: Vec<f64>,
}

/// Each of `sizes` is twice the one before.
pub fn draw(title: &str, sizes: &[usize], panels: &[Panel], columns: usize) -> String {
    let values = panels.iter().flat_map(|panel| &panel.curves).flat_map(|curve| &curve.values);
    let logs = values.map(|value| value.max(FLOOR).log10());
    let lowest = logs.clone().fold(f64::MAX, f64::min).floor() as i32;
    let highest = (logs.fold(f64::MIN, f64::max).ceil() as i32).max(lowest + 1);
    let width = PANEL.0 * columns as f64;
    let height = HEADER + PANEL.1 * panels.len().div_ceil(columns) as f64;
    let mut svg = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" "#)
            + r#"font-family="sans-serif" font-size="11">"#,
        format!(r#"<rect width="{width}" height="{height}" fill="white"/>"#),
        format!(r#"<text x="{}" y="22" font-size="15">{title}</text>"#, INSET.0),
    ];
    for (at, curve) in panels.iter().take(1).flat_map(|panel| panel.curves.iter().enumerate()) {
        let x = INSET.0 + 110.0 * at as f64;
        svg.push(line(&[(x, 40.0), (x + 24.0, 40.0)], STROKES[at], 2));
        svg.push(text((x + 30.0, 44.0), "start", curve.name));
    }
    for (at, panel) in panels.iter().enumerate() {
        let x = INSET.0 + PANEL.0 * (at % columns) as f64;
        let y = INSET.1 + PANEL.1 * (at / columns) as f64 + HEADER;
        svg.push(format!(r#"<g transform="translate({x} {y})">"#));
        panel.draw(sizes, (lowest, highest), &mut svg);
        svg.push("</g>".into());
    }
    svg.join("\n") + "\n</svg>\n"
}

impl Panel<'_> {
    /// The vertical axis runs between these powers of ten.
    fn draw(&self, sizes: &[usize], (lowest, highest): (i32, i32), svg: &mut Vec<String>) {
        let x = |at: usize| FRAME.0 * at as f64 / (sizes.len() - 1) as f64;
        let y = |log: f64| FRAME.1 * (f64::from(highest) - log) / f64::from(highest - lowest);
        svg.push(text((FRAME.0 / 2.0, -9.0), "middle", self.title));
        svg.push(text((FRAME.0 / 2.0, FRAME.1 + 28.0), "middle", "members"));
        for power in lowest..=highest {
            let y = y(power.into());
            svg.push(line(&[(0.0, y), (FRAME.0, y)], ("#ddd", "none"), 1));
            svg.push(text((-5.0, y + 4.0), "end", &10f64.powi(power).to_string()));
        }
        for (at, size) in sizes.iter().enumerate() {
            svg.push(text((x(at), FRAME.1 + 15.0), "middle", &size.to_string()));
        }
        for (curve, stroke) in self.curves.iter().zip(STROKES) {
            let heights = curve.values.iter().map(|value| y(value.max(FLOOR).log10()));
            svg.push(line(&(0..).map(x).zip(heights).collect::<Vec<_>>(), stroke, 2));
        }
    }
}

fn line(points: &[(f64, f64)], (colour, dashes): (&str, &str), width: u8) -> String {
    let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let stroke = format!(r#"stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}""#);
    format!(r#"<polyline points="{}" fill="none" {stroke}/>"#, points.join(" "))
}

fn text((x, y): (f64, f64), anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#)
}
