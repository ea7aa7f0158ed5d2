//! A step of a trace, with its names spelt out.

use std::fmt::{self, Display, Write};
use std::time::Duration;

use natcalc_calculus::event::{Ending, Origin};
use natcalc_calculus::interpreter::ChannelId;
use natcalc_calculus::value::{Data, plain};
use serde::ser::{Serialize, SerializeMap, Serializer};

/// One step of a run, or its end. It serialises as a map, and displays as a line in the paper's
/// notation, where a precision such as `{:.80}` shortens the value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// Its number, from 1. The end has that of the last step.
    pub number: u64,
    /// What the run's clock showed.
    pub time: Duration,
    /// What happened.
    pub kind: StepKind,
    /// The channel that was used or made: `name` if it is free, else `name#12` or `#12`, after
    /// the step that made it.
    pub channel: Option<String>,
    /// The label of the process that sent, made the channel, unfolded or crashed.
    pub from: Option<String>,
    /// The label of the process that received.
    pub to: Option<String>,
    /// The value. That of a communication is known only where the program is.
    pub value: Option<Payload>,
    /// The private channels that an output publishes.
    pub opened: Vec<String>,
    /// The digest of a communication's value.
    pub digest: Option<u32>,
    /// The components that took part, the send first.
    pub origins: Vec<Origin>,
}

/// The kinds of [`Step`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// The environment has a channel. This is no transition.
    Free,
    /// A lazy term or a replication unfolds. This is no transition.
    Unfold,
    /// `ν a`
    Open,
    /// `τ`
    Communication,
    /// `a ◁ x`
    Output,
    /// `a ▷ x`
    Input,
    /// The environment removes every process under a label.
    Crash,
    /// The run is over.
    End(Ending),
}

/// A value with the names of its channels. A precision such as `{:.80}` shortens its display, and the
/// alternate form `{:#}` shortens each byte string, such as a hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payload {
    data: Data,
    /// Sorted.
    names: Vec<(ChannelId, String)>,
}

impl Payload {
    pub(crate) fn new(data: Data, name: impl Fn(ChannelId) -> String) -> Self {
        let mut names: Vec<(ChannelId, String)> =
            data.channels().into_iter().map(|id| (id, name(id))).collect();
        names.sort();
        Self { data, names }
    }

    /// The value as a tree, which can be [decoded](Data::decode) if it holds no channel.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// The part at `path`, such as `stable.log.0`: names of fields, keys of maps and positions, with
    /// dots between them. A name may leave out the structs around it. The empty path is the whole.
    pub fn field(&self, path: &str) -> Option<Self> {
        let mut segments = path.split('.').filter(|segment| !segment.is_empty());
        let part = segments.try_fold(&self.data, part)?;
        Some(Self::new(part.clone(), |id| self.name(id)))
    }

    /// The fields of a struct, with their names. Any other value has none.
    pub fn fields(&self) -> Vec<(&str, Self)> {
        let Data::Record(fields) = &self.data else { return Vec::new() };
        fields.iter().map(|(name, field)| (&**name, Self::new(field.clone(), |id| self.name(id)))).collect()
    }

    fn name(&self, id: ChannelId) -> String {
        let found = self.names.binary_search_by_key(&id, |&(id, _)| id);
        found.map(|at| self.names[at].1.clone()).unwrap_or_default()
    }
}

fn part<'a>(whole: &'a Data, segment: &str) -> Option<&'a Data> {
    match whole {
        Data::Record(fields) => {
            let own = fields.iter().find(|(name, _)| name == segment).map(|(_, field)| field);
            let mut inner = fields.iter().filter(|(_, field)| matches!(field, Data::Record(_)));
            own.or_else(|| inner.find_map(|(_, field)| part(field, segment)))
        }
        Data::List(items) | Data::Tuple(items) => items.get(segment.parse::<usize>().ok()?),
        Data::Map(entries) => {
            let is_meant = |key: &Data| key.to_string().trim_matches('"') == segment;
            entries.iter().find(|(key, _)| is_meant(key)).map(|(_, value)| value)
        }
        Data::Variant(name, contents) if name == segment => Some(contents),
        Data::Some(contents) | Data::Variant(_, contents) => part(contents, segment),
        Data::Shared(blob) => part(blob.data(), segment),
        _ => None,
    }
}

/// How many digits of a byte string the alternate form shows.
const DIGITS: usize = 8;

/// Takes so many characters, and then fails, which ends the printing of a large value early.
struct Clipped {
    text: String,
    room: usize,
    is_brief: bool,
    /// In the alternate form, the digits since `0x`.
    digits: Option<usize>,
}

impl Write for Clipped {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            self.digits = match self.digits {
                Some(digits) if character.is_ascii_hexdigit() => Some(digits + 1),
                _ => (self.is_brief && character == 'x' && self.text.ends_with('0')).then_some(0),
            };
            let surplus = self.digits.map_or(0, |digits| digits.saturating_sub(DIGITS));
            if surplus <= 1 {
                self.room = self.room.checked_sub(1).ok_or(fmt::Error)?;
                self.text.push(if surplus == 0 { character } else { '…' });
            }
        }
        Ok(())
    }
}

impl Display for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (room, is_brief) = (f.precision().unwrap_or(usize::MAX), f.alternate());
        let mut clipped = Clipped { text: String::new(), room, is_brief, digits: None };
        let whole = write!(clipped, "{}", self.data.named(&|id| self.name(id))).is_ok();
        write!(f, "{}{}", clipped.text, if whole { "" } else { "…" })
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.data.named(&|id| self.name(id)).serialize(serializer)
    }
}

impl Step {
    /// The transition's label, without who took part.
    pub fn action(&self) -> impl Display {
        fmt::from_fn(|f| {
            let channel = plain(self.channel.as_deref().unwrap_or_default());
            match &self.kind {
                StepKind::Free => write!(f, "free {channel}"),
                StepKind::Unfold => f.write_str("unfold"),
                StepKind::Open => write!(f, "ν {channel}"),
                StepKind::Communication if self.value.is_none() => write!(f, "τ  on {channel}"),
                StepKind::Communication => write!(f, "τ  on {channel}: "),
                StepKind::Output if self.opened.is_empty() => write!(f, "{channel} ◁ "),
                StepKind::Output => write!(f, "{channel} ◁ ν {}. ", plain(&self.opened.join(" "))),
                StepKind::Input => write!(f, "{channel} ▷ "),
                StepKind::Crash => write!(f, "crash of {}", plain(self.from.as_deref().unwrap_or_default())),
                StepKind::End(ending) => write!(f, "end: {ending}"),
            }?;
            self.value.iter().try_for_each(|value| value.fmt(f))
        })
    }

    /// The transition's label and who took part, without number and time.
    pub fn text(&self) -> impl Display {
        fmt::from_fn(|f| {
            self.action().fmt(f)?;
            let [from, to] = [&self.from, &self.to].map(|label| plain(label.as_deref().unwrap_or_default()));
            match self.kind {
                _ if from.is_empty() && to.is_empty() => Ok(()),
                StepKind::Crash => Ok(()),
                StepKind::Communication => {
                    let [from, to] =
                        [&from, &to].map(|label| if label.is_empty() { "(no label)" } else { label });
                    write!(f, "  [{from} → {to}]")
                }
                _ => write!(f, "  [{from}{to}]"),
            }
        })
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:>8} {:>5}.{:06}s  ", self.number, self.time.as_secs(), self.time.subsec_micros())?;
        self.text().fmt(f)
    }
}

impl Serialize for Step {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("step", &self.number)?;
        map.serialize_entry("time_ns", &(self.time.as_nanos() as u64))?;
        let kind = match self.kind {
            StepKind::Free => "free",
            StepKind::Unfold => "unfold",
            StepKind::Open => "open",
            StepKind::Communication => "tau",
            StepKind::Output => "output",
            StepKind::Input => "input",
            StepKind::Crash => "crash",
            StepKind::End(_) => "end",
        };
        let digest = self.digest.map(|digest| format!("{digest:08x}"));
        let (from, to) =
            if self.kind == StepKind::Communication { ("from", "to") } else { ("label", "label") };
        map.serialize_entry("kind", kind)?;
        for (key, text) in
            [("channel", &self.channel), ("digest", &digest), (from, &self.from), (to, &self.to)]
        {
            text.iter().try_for_each(|text| map.serialize_entry(key, text))?;
        }
        match &self.kind {
            StepKind::Output => map.serialize_entry("opened", &self.opened)?,
            StepKind::End(ending) => {
                map.serialize_entry("ending", ending.kind())?;
                if let Ending::Limit(reason) | Ending::Failed(reason) | Ending::Aborted(reason) = ending {
                    map.serialize_entry("reason", reason)?;
                }
            }
            _ => {}
        }
        self.value.iter().try_for_each(|value| map.serialize_entry("value", value))?;
        map.end()
    }
}
