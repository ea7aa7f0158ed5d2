//! Puts a rejection into words.

use super::{Checker, Rejection};
use crate::channel::ChannelId;
use crate::configuration::{Configuration, Move};
use crate::event::{Event, Origin, Party};
use crate::term::{LabelId, Node};
use crate::value::{Data, plain};

const SHOWN: usize = 8;
const CONSIDERED: usize = 100_000;
const WIDTH: usize = 400;

impl Checker {
    #[cold]
    pub(super) fn reject(&self, event: &Event, reason: String) -> Box<Rejection> {
        let named: Vec<Origin> = match *event {
            Event::Communicate { send, receive, .. } => vec![send.origin, receive.origin],
            Event::Unfold(party)
            | Event::Open { scope: party, .. }
            | Event::Output { send: party, .. }
            | Event::Input { receive: party, .. } => vec![party.origin],
            _ => Vec::new(),
        };
        let mut moves: Vec<Move> = self.configuration.moves().take(CONSIDERED).collect();
        moves.sort_by_key(|step| match step {
            Move::Communicate(send, receive) => !named.contains(send) && !named.contains(receive),
            Move::Open(origin) | Move::Unfold(origin) | Move::Output(origin) | Move::Input(origin) => {
                !named.contains(origin)
            }
        });
        let mut possible: Vec<String> = moves
            .iter()
            .take(SHOWN)
            .map(|&step| shorten(self.describe_move(&self.configuration, step)))
            .collect();
        if moves.len() > SHOWN {
            possible.push("and more".to_owned());
        }
        let (claim, reason) = (shorten(self.describe_event(event)), shorten(reason));
        Box::new(Rejection { step: self.configuration.steps() + 1, claim, reason, possible })
    }

    pub(super) fn channel(&self, id: ChannelId) -> String {
        let free = id.checked_sub(1).and_then(|index| self.free.get(usize::try_from(index).ok()?));
        free.map_or_else(|| format!("#{id}"), |free| plain(&free.text).into_owned())
    }

    fn value(&self, value: &Data) -> String {
        value.named(&|id| self.channel(id)).to_string()
    }

    fn sent(&self, send: &Node) -> String {
        send.data().map_or_else(|error| format!("({error})"), |data| self.value(&data))
    }

    pub(super) fn other_value(&self, send: &Node) -> String {
        format!(
            "another value is sent, so the trace or the program has changed, or a continuation is not pure: {}",
            self.sent(send)
        )
    }

    fn describe_event(&self, event: &Event) -> String {
        let party = |party: &Party| {
            who(&self.configuration, party.origin, self.label(party.label).unwrap_or_default())
        };
        match event {
            Event::Label { segment, .. } => format!("the label `{}`", plain(segment)),
            Event::Time(time) => format!("the time {time} ns"),
            Event::Free { name } => format!("the free channel `{}`", plain(self.text(*name))),
            Event::Unfold(of) => format!("the unfolding of {}", party(of)),
            Event::Open { scope, .. } => format!("ν by {}", party(scope)),
            Event::Communicate { send, receive, channel, digest } => {
                format!(
                    "τ on {} from {} to {}, digest {digest:08x}",
                    self.channel(*channel),
                    party(send),
                    party(receive)
                )
            }
            Event::Output { send, channel, value } => {
                format!("{} ◁ {} by {}", self.channel(*channel), self.value(value), party(send))
            }
            Event::Input { receive, channel, value } => {
                format!("{} ▷ {} by {}", self.channel(*channel), self.value(value), party(receive))
            }
            Event::Crash(label) => format!("a crash of `{}`", plain(self.text(*label))),
            Event::End(ending) => format!("the end: {ending}"),
            Event::Answer(output) => format!("an answer to step {output}"),
            Event::Remark { topic, .. } => format!("a remark on `{}`", plain(topic)),
        }
    }

    pub(super) fn describe_move(&self, configuration: &Configuration, step: Move) -> String {
        let party = |origin| {
            who(
                configuration,
                origin,
                configuration.component(origin).map_or(LabelId::ROOT, |node| node.mark().label),
            )
        };
        let sent = |origin| match configuration.send(origin) {
            Ok((channel, send)) => (self.channel(channel), self.sent(send)),
            Err(_) => Default::default(),
        };
        match step {
            Move::Communicate(send, receive) => {
                let (channel, value) = sent(send);
                format!("τ on {channel} from {} to {}, value {value}", party(send), party(receive))
            }
            Move::Open(origin) => format!("ν by {}", party(origin)),
            Move::Unfold(origin) => format!("the unfolding of {}", party(origin)),
            Move::Output(send) => {
                let (channel, value) = sent(send);
                format!("{channel} ◁ {value} by {}", party(send))
            }
            Move::Input(receive) => {
                format!(
                    "{} ▷ x by {}",
                    self.channel(configuration.receive(receive).map_or(0, |(channel, _)| channel)),
                    party(receive)
                )
            }
        }
    }
}

fn who(configuration: &Configuration, origin: Origin, label: LabelId) -> String {
    match label {
        LabelId::ROOT => origin.to_string(),
        _ => format!("{origin} ({})", plain(&configuration.labels().path(label))),
    }
}

fn shorten(mut text: String) -> String {
    if let Some((at, _)) = text.char_indices().nth(WIDTH) {
        text.replace_range(at.., "…");
    }
    text
}
