//! What can be known of a network's run from reading its trace, without running the program.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::event::{ChannelId, Event};
use natcalc_calculus::value::Data;
use rustc_hash::FxHashMap;

use super::Witnessed;
use crate::input::{InputError, NodeId};
use crate::layout::Layout;
use crate::network::{Draw, Network};
use crate::node::{Lanes, Node, Setup};
use crate::observe::{Block, Look, Seen, Sketch, guarded};
use crate::remark::{Broken, Setting, Topic};

/// The program's one free channel is made by its first step.
const BOOT: ChannelId = 1;

type Sketcher = dyn FnMut(&Seen<'_, Data>, &mut Sketch) -> Result<(), String> + Send + Sync;

/// Follows the events of a trace, for the network's layout, its violations and its [`Sketch`].
pub struct Survey {
    layout: Arc<Layout>,
    settles: Duration,
    /// The node of each channel for events.
    reporters: FxHashMap<ChannelId, NodeId>,
    violations: Vec<Witnessed>,
    sketch: Sketch,
    sketcher: Option<Box<Sketcher>>,
    warnings: Vec<String>,
}

fn setting(event: &Event) -> Option<Setting> {
    let Event::Remark { topic, value, .. } = event else { return None };
    Setting::decode(topic, value)
}

impl<N: Node> Network<N> {
    /// A survey of the run with this `seed`, if `event` is the remark that holds its scenario.
    ///
    /// # Errors
    ///
    /// Fails if that no longer fits the protocol.
    pub fn survey(&self, event: &Event, seed: u64) -> Result<Option<Survey>, InputError> {
        let Some(setting) = setting(event) else { return Ok(None) };
        let mut survey = Survey::new(self.trial(&setting.scenario()?, seed)?.layout().clone());
        let mut all: Vec<Draw<N>> = self.sketchers.iter().map(|make| make()).collect();
        if !all.is_empty() {
            survey.sketcher = Some(Box::new(move |seen, sketch| {
                let event: &N::Event = &seen.event.decode().map_err(|error| error.to_string())?;
                let Seen { node, name, role, time, settled, step, .. } = *seen;
                let seen = Seen { event, node, name, role, time, settled, step };
                guarded("it", || all.iter_mut().for_each(|draw| draw(&seen, sketch)))
            }));
        }
        Ok(Some(survey))
    }
}

impl Survey {
    /// As [`Network::survey`], for one who does not have the protocol. There is then no sketch, no role,
    /// and nothing that the protocol adds to the topology.
    ///
    /// # Errors
    ///
    /// Fails if the scenario cannot be read.
    pub fn without_protocol(event: &Event, seed: u64) -> Result<Option<Self>, InputError> {
        let Some(setting) = setting(event) else { return Ok(None) };
        let mut scenario = setting.scenario()?;
        let lay_out = |scenario: &_| {
            let mut setup = Setup::new("", scenario, seed)?;
            // The protocol may have made the run longer.
            setup.winds_down = true;
            Layout::new("", setup, &Lanes::new::<()>()).map(|(layout, _)| Self::new(Arc::new(layout)))
        };
        lay_out(&scenario).map(Some).or_else(|_| {
            scenario.unset("faults");
            let mut survey = lay_out(&scenario)?;
            survey
                .warnings
                .push("of the faults only crashes are known, since the others need the protocol".into());
            Ok(Some(survey))
        })
    }

    fn new(layout: Arc<Layout>) -> Self {
        let (settles, sketch) =
            (layout.last_change(Duration::ZERO), Sketch::new(layout.topology.nodes.len()));
        let (reporters, violations, sketcher, warnings) = Default::default();
        Self { layout, settles, reporters, violations, sketch, sketcher, warnings }
    }

    /// Takes the next event, which is at `time`, and is or follows `step`. Returns the node that it boots
    /// if it is an input, or whose event it reports if it is an output.
    #[inline]
    pub fn see(&mut self, step: u64, time: Duration, event: &Event) -> Option<NodeId> {
        match event {
            Event::Input { channel: BOOT, value: Data::Record(fields), .. } => {
                let field = |name: &str| fields.iter().find(|(own, _)| own == name).map(|(_, field)| field);
                let node =
                    field("node")?.decode().ok().filter(|&node| node < self.layout.topology.nodes.len())?;
                self.reporters.extend(field("events")?.channels().into_iter().map(|events| (events, node)));
                self.sketch.turn_to(node, step);
                self.sketch.show(None);
                Some(node)
            }
            Event::Output { channel, value, .. } => {
                let node = *self.reporters.get(channel)?;
                self.draw(node, step, time, value);
                Some(node)
            }
            Event::Remark { topic, value, .. } => {
                self.violations.push(Witnessed::new(&self.layout, Broken::decode(topic, value)?, step));
                None
            }
            _ => None,
        }
    }

    fn draw(&mut self, node: NodeId, step: u64, time: Duration, event: &Data) {
        let Some(sketcher) = &mut self.sketcher else { return };
        let (name, role) = (&self.layout.topology.nodes[node].name, self.layout.role(node));
        self.sketch.turn_to(node, step);
        let seen = Seen { event, node, name, role, time, settled: time >= self.settles, step };
        if let Err(cause) = sketcher(&seen, &mut self.sketch) {
            self.warnings.push(format!("the protocol's sketch ends at step {step}: {cause}"));
            self.sketcher = None;
        }
    }

    /// The nodes, their links and the faults.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The violations so far, in the order in which they were found.
    pub fn violations(&self) -> &[Witnessed] {
        &self.violations
    }

    /// How the protocol shows `node` after `step`, if it does.
    pub fn look(&self, node: NodeId, step: u64) -> Option<&Look> {
        self.sketch.look_at(node, step)
    }

    /// The blocks that there are after `step`, oldest first.
    pub fn blocks(&self, step: u64) -> &[Block] {
        self.sketch.blocks_by(step)
    }

    /// What the survey lacks, and why.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
