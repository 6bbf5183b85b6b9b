//! Documents a second against subscriptions, both on logarithmic scales, as SVG.

const COLOURS: [&str; 2] = ["#0b7a5b", "#b4541e"];
const POWERS: [&str; 7] = ["1", "10", "100", "1,000", "10,000", "100,000", "1,000,000"];

fn x(subscriptions: f64) -> f64 {
    90.0 + 90.0 * subscriptions.log10()
}

fn y(rate: f64) -> f64 {
    330.0 - 48.0 * rate.log10()
}

fn text(x: f64, y: f64, anchor: &str, colour: &str, words: &str) -> String {
    format!("<text x='{x:.0}' y='{y:.0}' text-anchor='{anchor}' fill='{colour}'>{words}</text>\n")
}

/// Each line has a name, and points of subscriptions and documents a second.
pub fn svg(lines: &[(&str, Vec<(f64, f64)>)]) -> String {
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 770 400' font-family='sans-serif' font-size='13'>\n\
         <rect width='770' height='400' fill='white'/>\n",
    );
    for (power, label) in (0..).map(|power| 10_f64.powi(power)).zip(POWERS) {
        svg += &format!(
            "<path d='M{} {:.0}H{}' stroke='#e2e2e2'/>\n",
            x(1.0),
            y(power),
            x(1e6)
        );
        svg += &text(x(1.0) - 10.0, y(power) + 4.0, "end", "#555", label);
        svg += &text(x(power), 364.0, "middle", "#555", label);
    }
    svg += &text(
        x(1.0),
        24.0,
        "start",
        "#222",
        "documents a second, one thread",
    );
    svg += &text(x(1e3), 388.0, "middle", "#222", "twig subscriptions");
    for ((name, points), colour) in lines.iter().zip(COLOURS) {
        let places: Vec<_> = points
            .iter()
            .map(|&(count, rate)| format!("{:.1},{:.1}", x(count), y(rate)))
            .collect();
        svg += &format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2.5'/>\n",
            places.join(" ")
        );
        svg.extend(
            points
                .last()
                .map(|&(count, rate)| text(x(count) + 10.0, y(rate) + 4.0, "start", colour, name)),
        );
    }
    svg + "</svg>\n"
}
