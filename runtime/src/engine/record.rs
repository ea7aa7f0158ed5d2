//! Tells the trace of a step. Each returns the step's number, which is 0 without a trace.

use natcalc_calculus::interpreter::{ChannelId, Node};

use super::{Halt, Marked, Strand};
use crate::trace::Note;

impl Strand {
    #[inline(always)]
    pub(super) fn record(&mut self, note: impl FnOnce() -> Note) -> u64 {
        let Some(tape) = &self.common.tape else { return 0 };
        let (step, is_handed_over) = tape.step(self.index, note);
        self.handovers += u32::from(is_handed_over);
        step
    }

    #[inline(never)]
    pub(super) fn record_meeting(&mut self, channel: ChannelId, send: &Node, receive: &Node) -> u64 {
        if send.is_outside() {
            return self.record_exchange(channel, send, Some(receive));
        }
        let digest = send.digest();
        self.record(|| Note::Communicate { send: send.party(), receive: receive.party(), channel, digest })
    }

    /// An input, or without a `receive` an output.
    #[inline(never)]
    pub(super) fn record_exchange(&mut self, channel: ChannelId, send: &Node, receive: Option<&Node>) -> u64 {
        let Some(tape) = &self.common.tape else { return 0 };
        let party = receive.unwrap_or(send).party();
        if let Err(error) = send.flatten(&mut self.value) {
            let reason = format!("exchanged a value that cannot be recorded: {error}");
            self.common.halt(Halt::Aborted(Some(party.label), reason));
            // Later steps may depend on this one, so the trace has to end before it. The halt
            // comes first, or a failure that is not recorded could become the ending.
            tape.seal();
            return 0;
        }
        let (step, is_handed_over) =
            tape.exchange(self.index, receive.map(|_| send.cause()), party, channel, &mut self.value);
        self.handovers += u32::from(is_handed_over);
        step
    }
}
