//! Takes steps: runs closures, and matches sends with receives.

use std::sync::Arc;

use natcalc_calculus::Process;
use natcalc_calculus::event::{Event, Party};
use natcalc_calculus::term::{ChannelId, Continuation, Form, LabelId, Message, Name};

use super::item::{Met, Spare};
use super::mailbox::{Entry, Queue};
use super::{Halt, Handler, Item, Lane, Mailbox, Scheduler, Tag, Taker};
use crate::sync::{Mutex, MutexGuard};

impl Lane {
    /// Turns up the program's process, as step 0.
    pub(crate) fn start(&mut self, process: Process, scheduler: &mut impl Scheduler) {
        self.spread(process, 0, LabelId::ROOT, None, scheduler);
    }

    /// Moves `item` as far as it goes without running another closure.
    #[inline]
    pub(crate) fn step<S: Scheduler>(&mut self, item: Item, scheduler: &mut S) {
        let label = item.label();
        self.running = label;
        let mut again = None;
        let (process, step, spare) = match item {
            Item::Once(continuation, met) => (continuation.resume(met.message).0, met.step, None),
            Item::Repeated(repeated, met) => (repeated.call(met.message), met.step, None),
            Item::Server(continuation, met, channel, tag) => {
                let (process, next) = continuation.resume(met.message);
                again = next.map(|next| (channel, next, tag));
                (process, met.step, None)
            }
            Item::Component(Form::New(binder), tag) => {
                let name = self.common.name(binder.hint());
                let step = self.record(|| Event::Open { scope: tag.party(), name });
                self.transitions += 1;
                (binder.open(self.allocate(step, name)), step, tag.spare)
            }
            Item::Component(Form::Lazy(thunk), tag) => {
                let step = self.record(|| Event::Unfold(tag.party()));
                (thunk.force(), step, tag.spare)
            }
            Item::Component(Form::Replicate(body), tag) => {
                let copy = body.get().clone();
                let step = self.record(|| Event::Unfold(tag.party()));
                let rest = Tag { step, position: 1, ..tag };
                (copy, step, Some(Arc::new(Mutex::new(Some((body, rest))))))
            }
            Item::Component(Form::Send(channel, message), tag) => {
                return self.send(channel, message, tag, scheduler);
            }
            Item::Component(Form::Receive(channel, next), tag) => {
                return self.receive(channel, next, tag, scheduler);
            }
            Item::Component(form, tag) => (form.into(), tag.step, tag.spare),
        };
        self.spread(process, step, label, spare, scheduler);
        match again {
            Some((channel, next, tag)) if S::EAGER => self.receive(channel, next, tag, scheduler),
            Some((channel, next, tag)) => scheduler.ready(Item::Component(Form::Receive(channel, next), tag)),
            None => {}
        }
    }

    /// Sets off the components of `process`, which `step` turned up.
    #[inline]
    fn spread<S: Scheduler>(
        &mut self,
        mut process: Process,
        step: u64,
        mut label: LabelId,
        spare: Option<Arc<Spare>>,
        scheduler: &mut S,
    ) {
        let mut position = 0;
        loop {
            match process.into() {
                Form::Stop => {}
                Form::Parallel(pair) => {
                    let (left, right) = pair.into_inner();
                    self.pending.push((right, label));
                    process = left;
                    continue;
                }
                Form::Label(segment, body) => {
                    label = self.common.label(label, &segment);
                    process = body.into_inner();
                    continue;
                }
                form => {
                    let tag = Tag { step, position, label, spare: spare.clone() };
                    position += 1;
                    match form {
                        Form::Send(channel, message) if S::EAGER => {
                            self.send(channel, message, tag, scheduler)
                        }
                        Form::Receive(channel, next) if S::EAGER => {
                            self.receive(channel, next, tag, scheduler)
                        }
                        Form::Fail(reason) => self.common.halt(Halt::Failed(label, reason.to_string())),
                        form => scheduler.ready(Item::Component(form, tag)),
                    }
                }
            }
            let Some(next) = self.pending.pop() else { return };
            (process, label) = next;
        }
    }

    #[inline]
    pub(crate) fn send(
        &mut self,
        channel: Name,
        message: Message,
        sender: Tag,
        scheduler: &mut impl Scheduler,
    ) {
        let Some(mailbox) = self.mailbox(&channel, sender.label) else { return };
        let mut queue = self.lock(mailbox);
        let partner = match &queue.first {
            None | Some(Entry::Send(..)) => None,
            Some(_) => {
                let index = scheduler.pick(queue.len());
                queue.take(index)
            }
        };
        match partner {
            Some(Entry::Receive(continuation, receiver)) => {
                if let Some(repeated) = continuation.repeated().cloned() {
                    // To the back, so that the other receivers get their turn.
                    let party = receiver.party();
                    queue.push(Entry::Receive(continuation, receiver));
                    drop(queue);
                    let met = self.meet(mailbox, message, sender, party, scheduler);
                    scheduler.ready(Item::Repeated(repeated, met));
                } else {
                    drop(queue);
                    self.receives -= 1;
                    let met = self.meet(mailbox, message, sender, receiver.party(), scheduler);
                    Self::resume(channel, continuation, receiver, met, scheduler);
                }
            }
            Some(Entry::Taker(taker)) => {
                let handler = taker.handler.clone();
                if taker.repeats {
                    queue.push(Entry::Taker(taker));
                }
                drop(queue);
                if let Some(unwanted) = self.output(mailbox.id, message, sender, handler, scheduler) {
                    self.give_back(channel, unwanted, scheduler);
                }
            }
            _ => {
                queue.push(Entry::Send(message, sender));
                self.sends += 1;
            }
        }
    }

    #[inline]
    fn receive(
        &mut self,
        channel: Name,
        continuation: Continuation,
        receiver: Tag,
        scheduler: &mut impl Scheduler,
    ) {
        let Some(mailbox) = self.mailbox(&channel, receiver.label) else { return };
        let mut queue = self.lock(mailbox);
        let Some((message, sender)) = self.take_send(&mut queue, scheduler) else {
            queue.push(Entry::Receive(continuation, receiver));
            self.receives += 1;
            return;
        };
        drop(queue);
        let met = self.meet(mailbox, message, sender, receiver.party(), scheduler);
        match continuation.repeated().cloned() {
            // It comes back for the next message as an item, so that a backlog is no single step.
            Some(repeated) => {
                scheduler.ready(Item::Repeated(repeated, met));
                scheduler.ready(Item::Component(Form::Receive(channel, continuation), receiver));
            }
            None => Self::resume(channel, continuation, receiver, met, scheduler),
        }
    }

    /// Lets the environment wait on `channel`.
    pub(crate) fn attend(&mut self, channel: &Name, taker: Taker, scheduler: &mut impl Scheduler) {
        let Some(mailbox) = self.mailbox(channel, LabelId::ROOT) else { return };
        loop {
            let mut queue = self.lock(mailbox);
            let Some((message, sender)) = self.take_send(&mut queue, scheduler) else {
                return queue.push(Entry::Taker(taker));
            };
            drop(queue);
            match self.output(mailbox.id, message, sender, taker.handler.clone(), scheduler) {
                Some(unwanted) => return self.give_back(channel.clone(), unwanted, scheduler),
                None if taker.repeats => {}
                None => return,
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn give_back(&mut self, channel: Name, message: Message, scheduler: &mut impl Scheduler) {
        self.send(channel, message, Tag::returned(), scheduler);
    }

    #[inline]
    fn take_send(&mut self, queue: &mut Queue, scheduler: &mut impl Scheduler) -> Option<(Message, Tag)> {
        if !matches!(queue.first, Some(Entry::Send(..))) {
            return None;
        }
        let Entry::Send(message, sender) = queue.take(scheduler.pick(queue.len()))? else { return None };
        self.sends -= 1;
        Some((message, sender))
    }

    #[inline]
    fn resume(
        channel: Name,
        continuation: Continuation,
        receiver: Tag,
        met: Met,
        scheduler: &mut impl Scheduler,
    ) {
        if continuation.repeats() {
            scheduler.ready(Item::Server(continuation, met, channel, receiver));
        } else {
            scheduler.ready(Item::Once(continuation, met));
            renew(receiver.spare, scheduler);
        }
    }

    /// Records that a process receives `message`.
    #[inline]
    fn meet(
        &mut self,
        mailbox: &Mailbox,
        message: Message,
        sender: Tag,
        receive: Party,
        scheduler: &mut impl Scheduler,
    ) -> Met {
        let channel = mailbox.id;
        self.transitions += 1;
        let step = if sender.is_outside() {
            self.record_value(&message, receive.label, |value| Event::Input { receive, channel, value })
        } else {
            self.record(|| Event::Communicate {
                send: sender.party(),
                receive,
                channel,
                digest: message.digest(),
            })
        };
        renew(sender.spare, scheduler);
        Met { message, step, label: receive.label, channel: mailbox.name }
    }

    /// Hands `message` to the environment, and returns it if it is not wanted after all.
    pub(super) fn output(
        &mut self,
        channel: ChannelId,
        message: Message,
        sender: Tag,
        handler: Arc<Handler>,
        scheduler: &mut impl Scheduler,
    ) -> Option<Message> {
        if !sender.is_outside() {
            self.transitions += 1;
            self.record_value(&message, sender.label, |value| Event::Output {
                send: sender.party(),
                channel,
                value,
            });
            renew(sender.spare, scheduler);
        }
        match &*handler {
            Handler::Host(take) => take(message),
            Handler::World(_) => {
                scheduler.deliver(handler, message);
                None
            }
        }
    }

    #[inline]
    fn record(&mut self, event: impl FnOnce() -> Event) -> u64 {
        let Some(tape) = &self.common.tape else { return 0 };
        let (step, collided) = tape.record(&event());
        self.collisions += u32::from(collided);
        step
    }

    fn record_value(
        &mut self,
        message: &Message,
        label: LabelId,
        event: impl FnOnce(natcalc_calculus::value::Data) -> Event,
    ) -> u64 {
        let Some(tape) = &self.common.tape else { return 0 };
        match message.data() {
            Ok(value) => self.record(|| event(value)),
            Err(error) => {
                // Later steps may depend on this one, so the trace has to end before it.
                tape.seal();
                self.common
                    .halt(Halt::Failed(label, format!("exchanged a value that cannot be recorded: {error}")));
                0
            }
        }
    }

    #[inline]
    fn mailbox<'a>(&self, channel: &'a Name, user: LabelId) -> Option<&'a Mailbox> {
        let mailbox = Mailbox::of(channel).filter(|mailbox| mailbox.home.run == self.common.id);
        if mailbox.is_none() {
            self.common.halt(Halt::Failed(user, "used a channel that belongs to another run".to_owned()));
        }
        mailbox
    }

    #[inline]
    fn lock<'a>(&mut self, mailbox: &'a Mailbox) -> MutexGuard<'a, Queue> {
        mailbox.queue.try_lock().unwrap_or_else(|| {
            self.collisions += 1;
            mailbox.queue.lock()
        })
    }
}

/// Wakes a replication whose unused copy has just been used.
#[inline]
fn renew(spare: Option<Arc<Spare>>, scheduler: &mut impl Scheduler) {
    if let Some((body, tag)) = spare.and_then(|spare| spare.lock().take()) {
        scheduler.ready(Item::Component(Form::Replicate(body), tag));
    }
}
