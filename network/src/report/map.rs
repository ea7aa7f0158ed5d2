//! The drawing of the network.

use super::svg::{HEIGHT, WIDTH};
use super::{Report, Section, escape, legend, svg};
use crate::input::NodeId;

/// Browsers slow down beyond this.
const MOST_LINKS: usize = 4000;

impl Report {
    /// Where to draw each node. Without locations the nodes stand in a circle, and one with a role
    /// that lacks a location stands in the middle.
    fn points(&self) -> Vec<(f64, f64)> {
        let nodes = &self.layout.topology.nodes;
        let is_aside = |node: NodeId| self.layout.role(node).is_some() && nodes[node].location.is_none();
        let placed: Vec<NodeId> = (0..nodes.len()).filter(|&node| !is_aside(node)).collect();
        let located = placed.iter().map(|&node| nodes[node].location).collect::<Option<Vec<[f64; 2]>>>();
        let on_circle = |node: NodeId| {
            let angle = std::f64::consts::TAU * node as f64 / nodes.len() as f64;
            [libm::cos(angle), libm::sin(angle)]
        };
        let (placed, places) = match located.filter(|places| !places.is_empty()) {
            Some(places) => (placed, places),
            None => ((0..nodes.len()).collect(), (0..nodes.len()).map(on_circle).collect()),
        };
        let fraction = |axis: usize| {
            let values = places.iter().map(|place| place[axis]);
            let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
            move |place: &[f64; 2]| {
                Some((place[axis] - low) / (high - low))
                    .filter(|fraction| fraction.is_finite())
                    .unwrap_or(0.5)
            }
        };
        let (across, up) = (fraction(0), fraction(1));
        let mut points = vec![(WIDTH / 2.0, HEIGHT / 2.0); nodes.len()];
        for (node, place) in placed.into_iter().zip(&places) {
            points[node] =
                (15.0 + (WIDTH - 30.0) * across(place), HEIGHT - 15.0 - (HEIGHT - 30.0) * up(place));
        }
        points
    }

    pub(super) fn map(&self) -> Section {
        let (layout, points) = (&self.layout, self.points());
        let (nodes, edges) = (&layout.topology.nodes, &layout.topology.edges);
        let opacity = (6.0 / (edges.len().min(MOST_LINKS) as f64).sqrt()).min(0.6);
        let mut drawing = format!(r#"<g class="link" stroke-opacity="{opacity:.2}">"#);
        for edge in edges.iter().step_by(edges.len().div_ceil(MOST_LINKS).max(1)) {
            let ((x1, y1), (x2, y2)) = (points[edge.follower as usize], points[edge.producer as usize]);
            drawing += &format!(r#"<path d="M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}"/>"#);
        }
        drawing += "</g>";

        let total: f64 = nodes.iter().map(|node| node.stake as f64).sum();
        let share = |node: NodeId| {
            if total > 0.0 { nodes[node].stake as f64 / total } else { 1.0 / nodes.len() as f64 }
        };
        let kind = |node: NodeId| match layout.role(node) {
            Some(role) => ("adversary", role),
            None if total == 0.0 => ("best", "node"),
            None if nodes[node].stake > 0 => ("best", "node with stake, sized by it"),
            None => ("relay", "node without stake"),
        };
        let mut order: Vec<NodeId> = (0..nodes.len()).collect();
        order.sort_by_key(|&node| nodes[node].stake > 0);
        let mut kinds: Vec<(&str, &str)> = Vec::new();
        for node in order {
            let ((x, y), radius, (class, _)) =
                (points[node], (2.0 + 18.0 * share(node).sqrt()).min(12.0), kind(node));
            let stake = if total > 0.0 {
                format!(": {:.2}% of the stake", 100.0 * share(node))
            } else {
                String::new()
            };
            drawing += &format!(
                r#"<circle class="{class}" cx="{x:.0}" cy="{y:.0}" r="{radius:.1}"><title>{}{stake}</title></circle>"#,
                escape(&nodes[node].name)
            );
            kinds.extend(Some(kind(node)).filter(|kind| !kinds.contains(kind)));
        }
        let mut caption: String =
            kinds.into_iter().rev().map(|(class, meaning)| legend(class, meaning)).collect();
        if edges.len() > MOST_LINKS {
            caption += "· A sample of the links is drawn.";
        }
        Section::new("Network", caption, svg([WIDTH, HEIGHT], "the network", &drawing))
    }
}
