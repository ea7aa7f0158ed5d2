//! Where two runs part.

use natcalc_calculus::event::Event;

/// The events that make a run, each with its time. A moment at which no step is taken is no difference.
fn acts(events: impl IntoIterator<Item = Event>) -> impl Iterator<Item = (u64, Event)> {
    let mut now = 0;
    events.into_iter().filter_map(move |event| match event {
        Event::Time(time) => {
            now = time;
            None
        }
        Event::Answer(_) | Event::Remark { .. } => None,
        event => Some((now, event)),
    })
}

/// The number of the first step that two runs do not take alike and at the same time, unless they
/// are the same. If only their ends differ, it is the number after their last step.
pub fn parting(a: impl IntoIterator<Item = Event>, b: impl IntoIterator<Item = Event>) -> Option<u64> {
    let (mut a, mut b, mut steps) = (acts(a), acts(b), 0);
    loop {
        match (a.next(), b.next()) {
            (None, None) => return None,
            (Some(a), Some(b)) if a == b => steps += u64::from(a.1.is_step()),
            _ => return Some(steps + 1),
        }
    }
}
