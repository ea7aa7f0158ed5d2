//! A node's figures in Prometheus's text format.

use std::fmt::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::station::Station;
use crate::node::Node;
use crate::observe::Watch;

type Source = dyn Fn() -> String + Send + Sync;

/// The figures of a node that is being [hosted](super::Cluster::host). Clones share them.
#[derive(Clone, Default)]
pub struct Metrics(Arc<OnceLock<Box<Source>>>);

impl Metrics {
    /// As they are now, in version 0.0.4 of Prometheus's text format. There are none before the node starts.
    pub fn text(&self) -> String {
        self.0.get().map(|source| source()).unwrap_or_default()
    }

    pub(super) fn follow<N: Node>(&self, station: &Arc<Station<N>>) {
        let station = Arc::downgrade(station);
        drop(self.0.set(Box::new(move || station.upgrade().map(|it| text(&it)).unwrap_or_default())));
    }
}

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

fn text<N: Node>(station: &Station<N>) -> String {
    let (links, report) = (&station.links, Watch::new(station.audience.clone()).report());
    let (node, mut text) = (label("node", &report.layout.topology.nodes[links.mesh.me].name), String::new());
    // Each sample has a suffix, further labels and a value.
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(&str, String, f64)>| {
        _ = writeln!(text, "# HELP natcalc_{name} {help}\n# TYPE natcalc_{name} {kind}");
        for (suffix, labels, value) in samples {
            let comma = if labels.is_empty() { "" } else { "," };
            _ = writeln!(text, "natcalc_{name}{suffix}{{{node}{comma}{labels}}} {value}");
        }
    };
    let (peers, received) = links.counts();
    for (name, kind, help, value) in [
        ("life", "gauge", "How often the node has started.", u64::from(links.mesh.life)),
        ("peers", "gauge", "The peers that are connected.", peers as u64),
        ("transitions_total", "counter", "The transitions of this life.", station.control.transitions()),
        ("received_messages_total", "counter", "The messages that have arrived.", received),
        (
            "refused_connections_total",
            "counter",
            "The connections ended for a fault of the other end.",
            links.mesh.refused.load(Relaxed),
        ),
    ] {
        family(name, kind, help, vec![("", String::new(), value as f64)]);
    }
    let lanes = || report.traffic.iter().map(|(lane, sent)| (label("lane", lane), sent));
    let messages = lanes().map(|(lane, sent)| ("", lane, sent.messages as f64)).collect();
    family("sent_messages_total", "counter", "The messages that were sent to peers.", messages);
    let bytes = lanes().map(|(lane, sent)| ("", lane, sent.bytes as f64)).collect();
    family("sent_bytes_total", "counter", "Their lengths, as their lanes give them.", bytes);

    let mut samples = Vec::new();
    for (name, metric) in &report.metrics {
        let (name, count) = (label("name", name), metric.count as f64);
        for (share, value) in [("0.5", metric.p50), ("0.9", metric.p90), ("0.99", metric.p99)] {
            samples.push(("", format!("{name},{}", label("quantile", share)), value.unwrap_or(f64::NAN)));
        }
        samples.extend([("_sum", name.clone(), metric.mean.unwrap_or(0.0) * count), ("_count", name, count)]);
    }
    family("metric", "summary", "The protocol's own metrics, over the events of this life.", samples);
    text
}
