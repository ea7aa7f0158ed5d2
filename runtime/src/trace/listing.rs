//! Turns events into lines in the paper's notation. It needs no program.

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use natcalc_calculus::event::{Ending, Event, Party};
use natcalc_calculus::term::{ChannelId, LabelId};
use natcalc_calculus::theory::System;
use natcalc_calculus::value::plain;
use serde::ser::{Serialize, SerializeMap, Serializer};

/// Follows a trace, and gives a line for each transition, crash and end.
pub struct Listing {
    system: System,
    /// Parent and last segment of each label.
    labels: Vec<(LabelId, String)>,
    /// The named channels, sorted, and whether each is the first free one of its name.
    names: Vec<(ChannelId, LabelId, bool)>,
    free_names: BTreeSet<LabelId>,
    /// A bit for each step, set while the step's channel is private.
    private: Vec<u64>,
    steps: u64,
    time: u64,
}

/// A transition, a crash or the end. It displays as a line of text and serialises as a map.
pub struct Line<'a> {
    listing: &'a Listing,
    event: &'a Event,
    opened: Vec<ChannelId>,
}

impl Listing {
    /// A listing of the transitions of `system`.
    pub fn new(system: System) -> Self {
        let labels = vec![(LabelId::ROOT, String::new())];
        Self {
            system,
            labels,
            names: Vec::new(),
            free_names: BTreeSet::new(),
            private: Vec::new(),
            steps: 0,
            time: 0,
        }
    }

    /// Takes the next event, and returns its line if it has one.
    pub fn line<'a>(&'a mut self, event: &'a Event) -> Option<Line<'a>> {
        self.steps += u64::from(event.is_step());
        let mut opened = Vec::new();
        match *event {
            // A parent that is not yet defined could close a cycle.
            Event::Label { parent, ref segment } if (parent.0 as usize) < self.labels.len() => {
                self.labels.push((parent, segment.clone()))
            }
            Event::Time(time) => self.time = time,
            Event::Free { name } if name != LabelId::ROOT => {
                self.names.push((self.steps, name, self.free_names.insert(name)))
            }
            Event::Open { name, .. } => {
                self.names.extend((name != LabelId::ROOT).then_some((self.steps, name, false)));
                if self.system == System::Proper {
                    self.private.resize(self.steps as usize / 64 + 1, 0);
                    self.private[self.steps as usize / 64] |= 1 << (self.steps % 64);
                    return None;
                }
            }
            Event::Output { ref value, .. } => {
                opened = value.channels();
                opened.retain(|&id| self.publish(id));
            }
            _ => {}
        }
        (event.is_transition() || matches!(event, Event::Crash(_) | Event::End(_))).then_some(Line {
            listing: self,
            event,
            opened,
        })
    }

    fn publish(&mut self, id: ChannelId) -> bool {
        let bit = 1 << (id % 64);
        self.private
            .get_mut((id / 64) as usize)
            .is_some_and(|word| std::mem::replace(word, *word & !bit) & bit != 0)
    }

    fn path(&self, mut label: LabelId) -> String {
        let mut segments = Vec::new();
        while let Some((parent, segment)) =
            self.labels.get(label.0 as usize).filter(|_| label != LabelId::ROOT)
        {
            segments.push(segment.as_str());
            label = *parent;
        }
        segments.reverse();
        segments.join("/")
    }

    fn channel(&self, id: ChannelId) -> String {
        match self.names.binary_search_by_key(&id, |&(id, ..)| id).map(|at| self.names[at]) {
            Ok((_, name, true)) => self.path(name),
            Ok((_, name, false)) => format!("{}#{id}", self.path(name)),
            Err(_) => format!("#{id}"),
        }
    }
}

impl Line<'_> {
    /// The number of the step. The end has that of the last.
    pub fn step(&self) -> u64 {
        self.listing.steps
    }

    /// The transition's label and who took part, without step and time.
    pub fn text(&self) -> impl Display {
        fmt::from_fn(|f| {
            let listing = self.listing;
            let names = |id| listing.channel(id);
            let channel = |id| plain(&listing.channel(id)).into_owned();
            let who = |party: &Party| plain(&listing.path(party.label)).into_owned();
            let by = |party: &Party| {
                if party.label == LabelId::ROOT { String::new() } else { format!("  [{}]", who(party)) }
            };
            match self.event {
                Event::Open { scope, .. } => write!(f, "ν {}{}", channel(self.step()), by(scope)),
                Event::Communicate { send, receive, channel: on, .. } => {
                    write!(f, "τ  on {}", channel(*on))?;
                    match (send.label, receive.label) {
                        (LabelId::ROOT, LabelId::ROOT) => Ok(()),
                        _ => write!(f, "  [{} → {}]", who(send), who(receive)),
                    }
                }
                Event::Output { send, channel: on, value } => {
                    write!(f, "{} ◁ ", channel(*on))?;
                    if !self.opened.is_empty() {
                        write!(
                            f,
                            "ν {}. ",
                            self.opened.iter().map(|&id| channel(id)).collect::<Vec<_>>().join(" ")
                        )?;
                    }
                    write!(f, "{}{}", value.named(&names), by(send))
                }
                Event::Input { receive, channel: on, value } => {
                    write!(f, "{} ▷ {}{}", channel(*on), value.named(&names), by(receive))
                }
                Event::Crash(label) => write!(f, "crash of {}", plain(&listing.path(*label))),
                Event::End(ending) => write!(f, "end: {ending}"),
                _ => Ok(()),
            }
        })
    }
}

impl Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let microseconds = self.listing.time / 1000;
        write!(
            f,
            "{:>8} {:>5}.{:06}s  {}",
            self.step(),
            microseconds / 1_000_000,
            microseconds % 1_000_000,
            self.text()
        )
    }
}

impl Serialize for Line<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let listing = self.listing;
        let names = |id| listing.channel(id);
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("step", &self.step())?;
        map.serialize_entry("time_ns", &listing.time)?;
        let mut entries = |entries: &[(&str, &str)]| {
            entries.iter().try_for_each(|(key, text)| map.serialize_entry(key, text))
        };
        match self.event {
            Event::Open { scope, .. } => {
                entries(&[
                    ("kind", "open"),
                    ("channel", &names(self.step())),
                    ("label", &listing.path(scope.label)),
                ])?;
            }
            Event::Communicate { send, receive, channel, digest } => {
                entries(&[
                    ("kind", "tau"),
                    ("channel", &names(*channel)),
                    ("digest", &format!("{digest:08x}")),
                ])?;
                entries(&[("from", &listing.path(send.label)), ("to", &listing.path(receive.label))])?;
            }
            Event::Output { send, channel, value } => {
                entries(&[
                    ("kind", "output"),
                    ("channel", &names(*channel)),
                    ("label", &listing.path(send.label)),
                ])?;
                map.serialize_entry("opened", &self.opened.iter().map(|&id| names(id)).collect::<Vec<_>>())?;
                map.serialize_entry("value", &value.named(&names))?;
            }
            Event::Input { receive, channel, value } => {
                entries(&[
                    ("kind", "input"),
                    ("channel", &names(*channel)),
                    ("label", &listing.path(receive.label)),
                ])?;
                map.serialize_entry("value", &value.named(&names))?;
            }
            Event::Crash(label) => entries(&[("kind", "crash"), ("label", &listing.path(*label))])?,
            Event::End(ending) => {
                entries(&[("kind", "end"), ("ending", ending.kind())])?;
                if let Ending::Limit(reason) | Ending::Failed(reason) = ending {
                    entries(&[("reason", reason)])?;
                }
            }
            _ => {}
        }
        map.end()
    }
}
