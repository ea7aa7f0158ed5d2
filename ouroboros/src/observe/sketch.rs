//! What a viewer shows of a run.

use natcalc_network::{Seen, Sketch};

use crate::consensus::Point;
use crate::node::Event;

fn label(Point { number, hash }: Point) -> String {
    if number == 0 { "genesis".to_owned() } else { format!("#{number} {hash:.4}") }
}

/// The tree of blocks, and each node in the colour of its tip.
pub(crate) fn sketch(seen: &Seen<'_, Event>, sketch: &mut Sketch) {
    match seen.event {
        Event::Booted(tip) | Event::Selected(tip) => sketch.node(label(*tip), tip.hash),
        Event::Forged(block, _) => {
            let header = &block.header;
            let label = format_args!("{}, slot {}", label(header.point()), header.slot);
            sketch.block(label, header.hash, header.parent);
        }
        Event::Dropped(_) | Event::Part(_) => {}
    }
}
