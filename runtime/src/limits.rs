//! Bounds on a run.

/// Bounds that end a runaway program with an error, before the machine suffers.
///
/// They are tested every few thousand steps at most, so a run may pass one by that much.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How many messages may wait on channels, on links and in the outcome. Those that a
    /// [`Receiver`](crate::Receiver) has taken belong to its owner. No limit by default.
    pub messages: Option<u64>,
    /// How many receives may wait and processes be ready to run. No limit by default.
    pub processes: Option<u64>,
    /// How many steps a simulation may take without time passing. The nanoseconds that keep
    /// messages in order do not count as time. 100 million by default.
    pub steps_per_instant: Option<u64>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { messages: None, processes: None, steps_per_instant: Some(100_000_000) }
    }
}
