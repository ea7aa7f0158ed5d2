//! Takes steps: runs closures, and matches sends with receives.

use std::sync::atomic::Ordering::Relaxed;

use natcalc_calculus::Process;
use natcalc_calculus::interpreter::{
    ChannelId, Kind, LabelId, Message, MessageExt, Name, Node, ProcessExt, Spare,
};

use super::item::claim;
use super::mailbox::Queue;
use super::prefetch::Span;
use super::{Halt, Handler, Item, Mailbox, Marked, Scheduler, Strand, Taker, give_back};
use crate::sync::LatchGuard;
use crate::trace::Note;

const LONG_QUEUE: usize = 256;

impl Strand {
    /// Turns up the program's process, as step 0.
    pub(crate) fn start(&mut self, process: Process, scheduler: &mut impl Scheduler) {
        self.spread(process, 0, LabelId::ROOT, None, scheduler);
    }

    /// Moves `item` as far as it goes without running another closure.
    #[inline(always)]
    pub(crate) fn step<S: Scheduler>(&mut self, mut item: Item, scheduler: &mut S) {
        let label = item.label();
        self.running = label;
        if let Some(send) = item.next_mut().take_node() {
            let step = send.mark().step;
            let process = item.resume(Message::of(send));
            self.spread(process, step, label, None, scheduler);
            match item.kind() {
                Kind::Server if S::POSTS_RECEIVES => self.receive(item, scheduler),
                Kind::Server => scheduler.ready(item),
                _ if item.is_instance() => {
                    item.detach();
                    self.spent = Some(item);
                }
                _ => {}
            }
            return;
        }
        let (process, step) = match item.kind() {
            Kind::Send => return self.send(item, scheduler),
            Kind::New => {
                let name = self.common.name(item.text());
                let step = self.record(|| Note::Open(item.party(), name));
                self.transitions += 1;
                self.openings += 1;
                let channel =
                    if S::HOLDS_WORLD { self.allocate(step, name) } else { self.reallocate(step, name) };
                (item.open(channel), step)
            }
            Kind::Lazy => {
                let step = self.record(|| Note::Unfold(item.party()));
                (item.unfold(), step)
            }
            Kind::Replicate => return self.replicate(item, scheduler),
            _ => return self.receive(item, scheduler),
        };
        self.spread(process, step, label, item.mark().spare.as_ref(), scheduler);
    }

    /// Makes a copy, which brings the replication back when it is used.
    #[inline(never)]
    fn replicate(&mut self, mut replication: Node, scheduler: &mut impl Scheduler) {
        let (copy, label) = (replication.unfold(), replication.label());
        let step = self.record(|| Note::Unfold(replication.party()));
        (replication.mark_mut().step, replication.mark_mut().position) = (step, 1);
        self.spread(copy, step, label, Some(&Spare::new(Process::from(replication).into())), scheduler);
    }

    /// Sets off the components of `process`, which `step` turned up.
    #[inline(always)]
    fn spread<S: Scheduler>(
        &mut self,
        mut process: Process,
        step: u64,
        mut label: LabelId,
        spare: Option<&Spare>,
        scheduler: &mut S,
    ) {
        let mut next = process.take_node();
        let mut position = 0;
        loop {
            let Some(mut node) = next else {
                let Some(mut rest) = self.pending.pop() else { return };
                (next, label) = (rest.0.take_node(), rest.1);
                continue;
            };
            next = node.next_mut().take_node();
            let kind = node.kind();
            if matches!(kind, Kind::Group | Kind::Label) {
                self.pending.extend(next.map(|rest| (rest.into(), label)));
                label = node.text().map_or(label, |segment| self.common.label(label, segment));
                next = node.unfold().take_node();
                continue;
            }
            let mark = node.mark_mut();
            (mark.step, mark.position, mark.label) = (step, position, label);
            if let Some(spare) = spare {
                mark.spare = Some(spare.clone());
            }
            position += 1;
            match kind {
                Kind::Send if scheduler.posts(&node) => self.send(node, scheduler),
                Kind::Receive | Kind::Repeated | Kind::Server if S::POSTS_RECEIVES => {
                    self.receive(node, scheduler)
                }
                Kind::Fail => {
                    self.common.halt(Halt::Failed(label, node.text().unwrap_or_default().to_owned()))
                }
                _ => scheduler.ready(node),
            }
        }
    }

    #[inline]
    pub(crate) fn send<S: Scheduler>(&mut self, mut send: Node, scheduler: &mut S) {
        let Some(channel) = send.detach() else { return };
        let Some(mailbox) = self.mailbox(&channel, send.label()) else { return };
        let mut queue = self.lock::<S>(mailbox);
        if let Some(first) = queue.first.as_ref().filter(|_| S::HOLDS_WORLD) {
            scheduler.touch([Span::channel(&channel), Span::node(first)]);
        }
        if S::HOLDS_WORLD
            && let Some(Taker { handler, repeats: true }) = queue.sole_taker::<S::World>()
            && let Handler::World(handle) = handler
        {
            // No other thread uses the mailbox, and the world cannot.
            self.record_output(mailbox.id, &mut send, scheduler);
            if let Some(world) = scheduler.world() {
                handle(Message::of(send), world);
            }
            return;
        }
        if let Some(repeated) = queue.sole().filter(|only| only.kind() == Kind::Repeated) {
            let (mut receive, id) = (self.instance(repeated), mailbox.id);
            drop(queue);
            receive.attach(channel);
            return self.meet(id, send, receive, scheduler);
        }
        let partner = if queue.holds_sends() { None } else { Self::choose(&mut queue, scheduler) };
        let Some(mut receive) = partner else {
            self.sends += 1;
            self.piled = self.piled.wrapping_add(u32::from(queue.len() > LONG_QUEUE));
            return queue.push(send);
        };
        match receive.kind() {
            Kind::Foreign => return self.send_out(&channel, mailbox.id, queue, send, receive, scheduler),
            Kind::Repeated => {
                // To the back, so that the other receivers get their turn.
                let instance = self.instance(&receive);
                queue.push(std::mem::replace(&mut receive, instance));
            }
            _ => self.receives -= 1,
        }
        drop(queue);
        let id = mailbox.id;
        receive.attach(channel);
        self.meet(id, send, receive, scheduler);
    }

    #[inline]
    fn receive<S: Scheduler>(&mut self, mut receive: Node, scheduler: &mut S) {
        let Some(channel) = receive.detach() else { return };
        let Some(mailbox) = self.mailbox(&channel, receive.label()) else { return };
        let mut queue = self.lock::<S>(mailbox);
        let Some(send) = self.take_send(mailbox, &mut queue, scheduler) else {
            self.receives += 1;
            if S::HOLDS_WORLD {
                mailbox.last.store(Span::node(&receive).0, Relaxed);
                queue.trim();
            }
            return queue.push(receive);
        };
        drop(queue);
        let id = mailbox.id;
        if receive.kind() == Kind::Repeated {
            // It comes back for the next message as an item, so that a backlog is no single step.
            let mut instance = self.instance(&receive);
            instance.attach(channel.clone());
            self.meet(id, send, instance, scheduler);
            receive.attach(channel);
            scheduler.ready(receive);
        } else {
            receive.attach(channel);
            self.meet(id, send, receive, scheduler);
        }
    }

    /// Records that a process receives, and makes its continuation ready.
    #[inline(always)]
    fn meet(
        &mut self,
        channel: ChannelId,
        mut send: Node,
        mut receive: Node,
        scheduler: &mut impl Scheduler,
    ) {
        self.transitions += 1;
        // Set without a trace too, or what an input turns up would pass for the environment's.
        send.mark_mut().step =
            if self.common.tape.is_some() { self.record_meeting(channel, &send, &receive) } else { 0 };
        renew(&mut send, scheduler);
        if receive.kind() == Kind::Receive {
            renew(&mut receive, scheduler);
        }
        *receive.next_mut() = send.into();
        scheduler.ready(receive);
    }

    /// Gives `send` to a taker that has just been taken from `queue`.
    #[inline(never)]
    fn send_out(
        &mut self,
        channel: &Name,
        id: ChannelId,
        mut queue: LatchGuard<'_, Queue>,
        send: Node,
        taker: Node,
        scheduler: &mut impl Scheduler,
    ) {
        let Some(Taker { handler, repeats }) = taker.as_foreign().cloned() else { return };
        if repeats {
            queue.push(taker);
        }
        drop(queue);
        if let Some(unwanted) = self.output(id, send, handler, scheduler) {
            self.send(give_back(channel.clone(), unwanted), scheduler);
        }
    }

    /// Lets the environment wait on `channel`.
    pub(crate) fn attend<S: Scheduler>(&mut self, channel: &Name, taker: Taker<S::World>, scheduler: &mut S) {
        let Some(mailbox) = self.mailbox(channel, LabelId::ROOT) else { return };
        // Host code may stop listening, and the world never does.
        if let (Some(tape), Handler::World(_), true) = (&self.common.tape, &taker.handler, taker.repeats) {
            tape.serve(mailbox.id);
        }
        // The backlog is taken in one go, so that a fast sender cannot keep this going for ever.
        let mut queue = self.lock::<S>(mailbox);
        let backlog: Vec<Node> = std::iter::from_fn(|| self.take_send(mailbox, &mut queue, scheduler))
            .take(if taker.repeats { usize::MAX } else { 1 })
            .collect();
        let handler = taker.handler.clone();
        if taker.repeats || backlog.is_empty() {
            queue.push(Node::foreign(taker));
        }
        drop(queue);
        for send in backlog {
            if let Some(unwanted) = self.output(mailbox.id, send, handler.clone(), scheduler) {
                self.send(give_back(channel.clone(), unwanted), scheduler);
            }
        }
    }

    /// Hands the value of `send` to the environment, and returns it if it is not wanted after all.
    pub(super) fn output<S: Scheduler>(
        &mut self,
        channel: ChannelId,
        mut send: Node,
        handler: Handler<S::World>,
        scheduler: &mut S,
    ) -> Option<Message> {
        self.record_output(channel, &mut send, scheduler);
        match &handler {
            Handler::Host(take) => take(Message::of(send)),
            Handler::World(_) => {
                scheduler.deliver(handler, Message::of(send));
                None
            }
        }
    }

    #[inline(always)]
    fn record_output(&mut self, channel: ChannelId, send: &mut Node, scheduler: &mut impl Scheduler) {
        if !send.is_outside() {
            self.transitions += 1;
            if self.common.tape.is_some() {
                send.mark_mut().step = self.record_exchange(channel, send, None);
            }
            renew(send, scheduler);
        }
    }

    #[inline(always)]
    fn choose(queue: &mut Queue, scheduler: &mut impl Scheduler) -> Option<Node> {
        queue.take(scheduler.pick(queue.len()))
    }

    #[inline(always)]
    fn take_send(
        &mut self,
        mailbox: &Mailbox,
        queue: &mut Queue,
        scheduler: &mut impl Scheduler,
    ) -> Option<Node> {
        if !queue.holds_sends() {
            return None;
        }
        self.sends -= 1;
        if mailbox.is_ordered() { queue.take(0) } else { Self::choose(queue, scheduler) }
    }

    /// A single receive that stands in for `repeated`, which goes on waiting.
    #[inline(always)]
    fn instance(&mut self, repeated: &Node) -> Node {
        let mut instance = repeated.instance(&mut self.spent);
        let (from, to) = (repeated.mark(), instance.mark_mut());
        (to.step, to.position, to.label) = (from.step, from.position, from.label);
        instance
    }

    #[inline(always)]
    fn mailbox<'a>(&self, channel: &'a Name, user: LabelId) -> Option<&'a Mailbox> {
        match Mailbox::of(channel).filter(|mailbox| mailbox.home.run == self.common.id) {
            Some(mailbox) if self.cluster == 0 || mailbox.admits(self.cluster) => return Some(mailbox),
            Some(_) => self.foreign_channel(user, "another machine, though machines meet only through links"),
            None => self.foreign_channel(user, "another run"),
        }
        None
    }

    #[cold]
    fn foreign_channel(&self, user: LabelId, owner: &str) {
        self.common.halt(Halt::Aborted(Some(user), format!("used a channel that belongs to {owner}")));
    }

    #[inline(always)]
    fn lock<'a, S: Scheduler>(&mut self, mailbox: &'a Mailbox) -> LatchGuard<'a, Queue> {
        let queue = mailbox.queue.lock();
        if !S::HOLDS_WORLD {
            let last = mailbox.last.load(Relaxed);
            if last != self.index + 1 {
                self.handovers += u32::from(last != 0);
                mailbox.last.store(self.index + 1, Relaxed);
            }
        }
        queue
    }
}

/// Wakes the replication of which `used` was the unused copy.
#[inline(always)]
fn renew(used: &mut Node, scheduler: &mut impl Scheduler) {
    if used.mark().spare.is_some()
        && let Some(replication) = used.mark_mut().spare.take().and_then(|spare| claim(&spare, |_| true))
    {
        scheduler.ready(replication);
    }
}
