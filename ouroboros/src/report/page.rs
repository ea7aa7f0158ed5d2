//! The report: one page with no scripts and no outside resources.

use super::charts::{MOST_HEIGHTS, MOST_LINKS};
use super::svg::escape;
use crate::Statistics;

const STYLE: &str = "
:root{color-scheme:light dark;--ink:#1c2330;--soft:#5d6879;--line:#d9dee6;--paper:#f5f6f8;--card:#fff;--best:#2166c4;--orphan:#e08a00;--bad:#c9253d}
@media(prefers-color-scheme:dark){:root{--ink:#e4e8ef;--soft:#9aa5b5;--line:#353d4a;--paper:#14181f;--card:#1d232d;--best:#6aa7f5;--bad:#ff6b7f}}
body{margin:0 auto;max-width:1130px;padding:20px;font:14px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--paper)}
main{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(440px,100%),1fr));gap:14px}
section{background:var(--card);border:1px solid var(--line);border-radius:8px;padding:12px 16px;min-width:0}
.wide{grid-column:1/-1}h1{font-size:21px;margin:0 0 14px}h2{font-size:15px;margin:0}p{margin:2px 0 8px;color:var(--soft)}
th{text-align:left;vertical-align:top;font-weight:400;color:var(--soft);padding:4px 14px 4px 0;white-space:nowrap}td{overflow-wrap:anywhere}
.violation *{color:var(--bad);font-weight:600}svg{width:100%;height:auto}text{font-size:11px;fill:var(--soft)}
.grid{stroke:var(--line)}.edge,.link{stroke:var(--soft);fill:none}.link{stroke-width:.4}
.curve,.guide{fill:none;stroke:var(--best);stroke-width:2}.all{stroke:var(--orphan)}.guide{stroke:var(--soft);stroke-width:1;stroke-dasharray:4 4}
.best{fill:var(--best);color:var(--best)}.orphan{fill:var(--orphan);color:var(--orphan)}
.adversary{fill:var(--bad);color:var(--bad)}.relay{fill:var(--soft);color:var(--soft)}circle{stroke:var(--card);stroke-width:.6}";

fn key(class: &str, meaning: &str) -> String {
    format!(r#"<span class="{class}">●</span> {meaning} "#)
}

fn section(class: &str, heading: &str, caption: &str, body: &str) -> String {
    format!("<section class=\"{class}\"><h2>{heading}</h2><p>{caption}</p>{body}</section>\n")
}

impl Statistics {
    /// One self-contained HTML page: the summary, the block tree, the distribution of adoption
    /// times, chain growth and the network.
    pub fn html(&self) -> String {
        let row = |(heading, text): (&str, String)| {
            let class = if heading == "VIOLATION" { r#" class="violation""# } else { "" };
            format!("<tr{class}><th>{heading}</th><td>{}</td></tr>", escape(&text))
        };
        let summary = format!("<table>{}</table>", self.rows().into_iter().map(row).collect::<String>());
        let adversary =
            if self.layout.adversary.is_some() { key("adversary", "adversary") } else { String::new() };

        let mut tree = key("best", "best chain")
            + &key("orphan", "orphaned")
            + &adversary
            + "· By height, with forks below. Point at a block for more.";
        if self.height > MOST_HEIGHTS {
            tree += &format!(" Only the last {MOST_HEIGHTS} heights are drawn.");
        }
        let mut map = key("best", "pool, sized by stake") + &key("relay", "relay") + &adversary;
        if self.topology().edges.len() > MOST_LINKS {
            map += "· A sample of the links is drawn.";
        }
        let growth = key("best", "best chain") + &key("orphan", "all forged") + "· Dashed: f blocks a slot.";
        let sections = [
            section("", "Summary", "", &summary),
            section("", "Network", &map, &self.network_map()),
            section("wide", "Block tree", &tree, &self.block_tree()),
            section(
                "",
                "Adoption time",
                "How soon a node adopts a block, over all nodes and blocks.",
                &self.adoption_chart(),
            ),
            section("", "Chain growth", &growth, &self.growth_chart()),
        ];
        let title = format!("{} on {} nodes", escape(self.protocol), self.nodes);
        format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1><main>\n{}</main></html>\n",
            sections.concat()
        )
    }
}
