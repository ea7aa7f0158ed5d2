//! Graphviz.

use std::fmt::{self, Display};

use super::{Lts, SILENT};
use crate::value::plain;

impl Lts {
    /// The system in Graphviz's language. The initial state is bold, and silent steps are dashed.
    pub fn dot(&self) -> impl Display {
        // Graphviz reads backslash escapes and HTML entities in a label.
        let escape =
            |label: &String| plain(label).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        fmt::from_fn(move |f| {
            writeln!(f, "digraph {{\n  node [shape=circle];\n  {} [style=bold];", self.initial)?;
            let labels: Vec<String> = self.labels.iter().map(escape).collect();
            for (from, label, to) in self.graph.iter() {
                let style = if label == SILENT { ", style=dashed" } else { "" };
                writeln!(f, "  {from} -> {to} [label=\"{}\"{style}];", labels[label as usize])?;
            }
            writeln!(f, "}}")
        })
    }
}
