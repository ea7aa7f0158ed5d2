//! What a node's disk holds at some step.

use natcalc_calculus::value::{Data, ValueError};
use natcalc_runtime::replay::Replay;
use natcalc_runtime::trace::{Payload, Step};

use super::{DebugError, Recording};
use crate::input::{InputError, NodeId};
use crate::node::Node;
use crate::observe::guarded;
use crate::remark::{Crash, Topic, restarted};

/// A node's disk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiskState {
    /// What the node would start with after a crash.
    pub stored: Option<Data>,
    /// The writes that such a crash would lose, each with its step.
    pub pending: Vec<(u64, Data)>,
}

pub(super) fn merge<N: Node>(writes: &[&Data]) -> Result<Option<Data>, ValueError> {
    let Some((first, rest)) = writes.split_first() else { return Ok(None) };
    let mut stored: N::Stored = first.decode()?;
    rest.iter().try_for_each(|write| write.decode().map(|write| N::merge(&mut stored, write)))?;
    Data::of(&stored).map(Some)
}

/// What an output on a disk's channel writes, if it is a write.
pub(super) fn written(step: &Step) -> Option<&Data> {
    match step.value.as_ref()?.data() {
        Data::Variant(name, value) if name == "Write" => Some(value),
        _ => None,
    }
}

impl Recording {
    /// The disk of `node` at the cursor.
    ///
    /// # Errors
    ///
    /// Fails if the trace cannot be read again, or its writes do not fit the protocol.
    pub fn disk(&self, replay: &mut Replay, node: NodeId) -> Result<DiskState, DebugError> {
        let (position, now) = (replay.position(), replay.time());
        let remarks = replay.remarks(position.saturating_sub(1));
        // The trace of a node that was killed may lack its last writes, but its restart shows what they came to.
        let restart = remarks.iter().rfind(|&remark| restarted(remark) == Some(node));
        let (since, found) = restart.map_or((0, None), |remark| (remark.after, remark.value.field("stored")));
        let crashes = remarks.iter().filter_map(Crash::read);
        let lost =
            Vec::from_iter(crashes.filter(|crash| crash.node == node).flat_map(|crash| crash.unwritten));
        let is_own = |&number: &u64| {
            let output = replay.outline(number).filter(|outline| outline.output() == Some("disk"));
            let sender =
                output.and_then(|output| output.sender()).filter(|it| it.starts_with(self.name(node)));
            sender.is_some_and(|sender| self.node_of(&sender) == Some(node)) && !lost.contains(&number)
        };
        let steps = replay.recorded(Vec::from_iter((since + 1..=position).filter(is_own)))?;
        let (mut counting, mut pending) = (Vec::new(), Vec::new());
        if let Some(Data::Some(stored)) = found.as_ref().map(Payload::data) {
            counting.push(&**stored);
        }
        for (step, value) in steps.values().filter_map(|step| Some((step, written(step)?))) {
            if step.time.saturating_add(self.layout.disk_delay) <= now {
                counting.push(value);
            } else {
                pending.push((step.number, value.clone()));
            }
        }
        let merged =
            guarded("`merge`", || (self.merge)(&counting).map_err(|error| error.to_string())).flatten();
        let unfit = |cause| InputError::new(format_args!("a write does not fit the protocol: {cause}"));
        Ok(DiskState { stored: merged.map_err(unfit)?, pending })
    }
}
