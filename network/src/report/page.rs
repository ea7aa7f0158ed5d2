//! The report: one page with no scripts and no outside resources.

use super::summary::VIOLATION;
use super::svg::shape;
use super::{Axis, Metric, Plot, Report, escape};

const STYLE: &str = "
:root{color-scheme:light dark;--ink:#1c2330;--soft:#5d6879;--line:#d9dee6;--paper:#f5f6f8;--card:#fff;--best:#2166c4;--orphan:#e08a00;--bad:#c9253d}
@media(prefers-color-scheme:dark){:root{--ink:#e4e8ef;--soft:#9aa5b5;--line:#353d4a;--paper:#14181f;--card:#1d232d;--best:#6aa7f5;--bad:#ff6b7f}}
body{margin:0 auto;max-width:1130px;padding:20px;font:14px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--paper)}
main{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(440px,100%),1fr));gap:14px}
section{background:var(--card);border:1px solid var(--line);border-radius:8px;padding:12px 16px;min-width:0}
.wide{grid-column:1/-1}h1{font-size:21px;margin:0 0 14px}h2{font-size:15px;margin:0}p{margin:2px 0 8px;color:var(--soft)}
th{text-align:left;vertical-align:top;font-weight:400;color:var(--soft);padding:4px 14px 4px 0;white-space:nowrap}td{overflow-wrap:anywhere}
.warning *{color:var(--orphan)}.violation *{color:var(--bad);font-weight:600}svg{width:100%;height:auto}text{font-size:11px;fill:var(--soft)}
.grid{stroke:var(--line)}.edge,.link{stroke:var(--soft);fill:none}.link{stroke-width:.4}
.curve,.guide{fill:none;stroke:var(--best);stroke-width:2}.all{stroke:var(--orphan)}.guide{stroke:var(--soft);stroke-width:1;stroke-dasharray:4 4}
.best{fill:var(--best);color:var(--best)}.orphan{fill:var(--orphan);color:var(--orphan)}
.adversary{fill:var(--bad);color:var(--bad)}.relay{fill:var(--soft);color:var(--soft)}circle{stroke:var(--card);stroke-width:.6}
.s1{color:var(--best)}.s2{color:var(--orphan)}.s3{color:#1b9e77}.s4{color:var(--bad)}.s5{color:#a06cd5}.s6{color:var(--soft)}
.mark{fill:currentColor}.bar,.series{fill:none;stroke:currentColor;stroke-width:1.2}code{font-size:12px}";

/// A card of the page. Its caption and body are HTML, so text in them must be [`escape`]d.
///
/// The page styles the classes `best`, `orphan`, `adversary` and `relay` for marks, and `edge`,
/// `curve`, `curve all` and `guide` for lines. A line of one of the [`SERIES`](super::SERIES) has
/// `series` before that class.
#[derive(Clone, Debug)]
pub struct Section {
    heading: String,
    caption: String,
    body: String,
    is_wide: bool,
}

impl Section {
    /// One that takes half of the page's width.
    pub fn new(heading: &str, caption: impl Into<String>, body: String) -> Self {
        Self { heading: escape(heading).to_string(), caption: caption.into(), body, is_wide: false }
    }

    /// Lets it take all of the width.
    #[must_use]
    pub fn wide(self) -> Self {
        Self { is_wide: true, ..self }
    }

    fn html(&self) -> String {
        let (Self { heading, caption, body, .. }, class) = (self, if self.is_wide { "wide" } else { "" });
        format!("<section class=\"{class}\"><h2>{heading}</h2><p>{caption}</p>{body}</section>\n")
    }
}

/// For a caption: a mark in the colour of `class`, and what it means.
pub fn legend(class: &str, meaning: &str) -> String {
    format!(r#"<span class="{}">{}</span> {} "#, escape(class), shape(class).0, escape(meaning))
}

/// One self-contained HTML page. `title` is text.
pub fn page(title: &str, sections: impl IntoIterator<Item = Section>) -> String {
    let (title, sections) = (escape(title), String::from_iter(sections.into_iter().map(|it| it.html())));
    format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1><main>\n{sections}</main></html>\n"
    )
}

fn distribution(name: &str, metric: &Metric) -> Option<Section> {
    // A few stragglers would squeeze all the rest against the axis.
    let (least, most) = (metric.min?.min(0.0), metric.max?.min(metric.p99? + 0.15 * metric.p99?.abs()));
    let mut plot =
        Plot::new(Axis::new(name, least..most, 1e-9), Axis::new("% of values up to it", 0.0..100.0, 1.0));
    plot.line("curve", metric.curve.iter().copied().filter(|&(value, _)| value <= most));
    Some(Section::new(
        name,
        escape(&metric.to_string()).to_string(),
        plot.finish(&format!("the distribution of {name}")),
    ))
}

impl Report {
    /// One self-contained HTML page: the summary, the network, the observers' own sections, and the
    /// distribution of each metric.
    pub fn html(&self) -> String {
        let row = |(heading, text): (String, String)| {
            let class = match &*heading {
                VIOLATION => r#" class="violation""#,
                "warning" => r#" class="warning""#,
                _ => "",
            };
            format!("<tr{class}><th>{}</th><td>{}</td></tr>", escape(&heading), escape(&text))
        };
        let traffic = self.traffic.iter().map(|(lane, sent)| {
            ("traffic".to_owned(), format!("{lane}: {} messages, {} bytes", sent.messages, sent.bytes))
        });
        let warnings = self.warnings.iter().map(|warning| ("warning".to_owned(), warning.clone()));
        let rows: String = self.rows().into_iter().chain(warnings).chain(traffic).map(row).collect();
        let sections = [Section::new("Summary", "", format!("<table>{rows}</table>")), self.map()]
            .into_iter()
            .chain(self.details.iter().flat_map(|details| details.sections()))
            .chain(self.metrics.iter().filter_map(|(name, metric)| distribution(name, metric)));
        page(&format!("{} on {} nodes", self.layout.protocol, self.layout.topology.nodes.len()), sections)
    }
}
