//! Writes a process that came from a script as a term again.

use rustc_hash::FxHashSet;

use super::Val;
use super::print::{Printer, Spelling};
use super::suspended::{Resumption, Suspended};
use crate::Process;
use crate::channel::{ChannelId, Name, name};
use crate::deep::descend;
use crate::term::{Kind, Node};

/// The names of the channels at hand, by identity.
#[derive(Clone, Default)]
pub(super) struct Quoter {
    names: Vec<String>,
    taken: FxHashSet<String>,
}

impl Quoter {
    /// A channel with the next identity, called `hint` or something like it that is not in use.
    pub(super) fn channel(&mut self, hint: &str) -> Name {
        let mut candidates = std::iter::once(hint.to_owned()).chain((1..).map(|n: u64| format!("{hint}{n}")));
        let text = candidates.find(|text| !self.taken.contains(text)).unwrap_or_default();
        self.taken.insert(text.clone());
        self.names.push(text);
        name(self.names.len() as ChannelId - 1)
    }

    pub(super) fn name(&self, id: ChannelId) -> String {
        self.names.get(id as usize).cloned().unwrap_or_default()
    }

    /// In the paper's symbols, without any `𝟎` that stands beside something else.
    pub(super) fn process(&mut self, process: Process) -> String {
        let parts = self.parts(process);
        if parts.is_empty() { "𝟎".to_owned() } else { parts.join(" ∥ ") }
    }

    fn parts(&mut self, mut process: Process) -> Vec<String> {
        let mut parts = Vec::new();
        while let Some(mut node) = process.take_node() {
            process = std::mem::take(node.next_mut());
            match node.kind() {
                Kind::Group | Kind::Label => parts.extend(descend(|| self.parts(node.unfold()))),
                Kind::Fail | Kind::Foreign => {}
                _ => parts.push(descend(|| self.node(node))),
            }
        }
        parts
    }

    fn node(&mut self, mut node: Node) -> String {
        let subject = node.subject().map(|id| self.name(id)).unwrap_or_default();
        if let Some(suspended) = node.body_as::<Suspended>() {
            return subject + &self.suspended(suspended, node.kind() == Kind::Repeated);
        }
        match node.kind() {
            Kind::Send => {
                format!(
                    "{subject} ◁ {}",
                    node.data().map(|data| data.named(&|id| self.name(id)).to_string()).unwrap_or_default()
                )
            }
            // The rules close a scope with a binder of their own, which has no name.
            Kind::New => {
                let channel = self.channel("n");
                let (bound, parts) = (self.name(channel.id()), self.parts(node.open(channel)));
                match &parts[..] {
                    [] => format!("ν {bound}. 𝟎"),
                    [only] => format!("ν {bound}. {only}"),
                    _ => format!("ν {bound}. ({})", parts.join(" ∥ ")),
                }
            }
            _ => format!("({})∞", self.process(node.replicated().cloned().unwrap_or_default())),
        }
    }

    fn suspended(
        &self,
        Suspended { script, closure, frame, role, .. }: &Suspended,
        repeated: bool,
    ) -> String {
        let shown = |values: &[Val]| {
            values.iter().map(|value| Spelling::of(value, &|id| self.name(id))).collect::<Vec<Spelling>>()
        };
        let mut printer = Printer::new(true, Some(&self.taken));
        (printer.captured, printer.locals) = (shown(&frame.captured), shown(&frame.locals));
        match *role {
            Resumption::Receive => printer.receive(repeated, closure),
            Resumption::New => printer.scope(closure),
            Resumption::Call(callee) => {
                let arguments: Vec<&str> = printer.locals.iter().map(Spelling::text).collect();
                return format!("{}({})", script.unit.definitions[callee].name.text, arguments.join(", "));
            }
        }
        printer.out
    }
}
