//! A worker task: runs on into what it unblocks, and shares what it cannot get to.
//!
//! Within a turn the newest work goes first, which keeps data in the cache and trees shallow. At
//! the end of a turn all that is left goes to the back of the pool's queue, so nothing starves.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_deque::{Steal, Stealer, Worker};
use natcalc_calculus::interpreter::{Kind, Message};

use super::pool::{Handover, Pool, Signal};
use crate::World;
use crate::engine::{Halt, Handler, Item, Mailbox, Marked, Scheduler, Strand};

/// How long a worker stays with the same processes.
const TURN: Duration = Duration::from_micros(250);
/// How long it keeps its thread before it yields to the user's other tasks. A yield often moves
/// the task to another core, away from its cache.
const SHIFT: Duration = Duration::from_millis(2);
/// A turn ends early after this many sends to long queues, so that their receivers can catch up.
const PILED: u32 = 32;
/// The most steps between two looks at the time.
const STRIDE: u32 = 64;
/// After a stride as short as this, handing an item to another worker costs more than taking its step.
const QUICK: Duration = Duration::from_micros(16);
/// A mailbox that another core has just used takes some hundred nanoseconds to come. Workers slow each
/// other down if that happens once in this time, and at least so often in a stride.
const CROWDED: (Duration, u32) = (Duration::from_micros(2), 4);
const SHORTEST_NAP: Duration = Duration::from_micros(60);
const NAP_DOUBLINGS: u32 = 8;

/// What a worker works with. It is locked for the length of a turn.
pub(super) struct Desk {
    pub(super) strand: Strand,
    /// What is ready beyond the next item. Other workers steal from here.
    surplus: Worker<Item>,
    next: Option<Item>,
    /// How many more steps a server with a backlog may take ahead of the queue.
    grace: Option<usize>,
}

#[derive(PartialEq)]
enum Turn {
    Full,
    Crowded,
    /// The work ran out, after some steps or at once.
    Idle {
        worked: bool,
    },
}

struct Fused<'a> {
    pool: &'a Arc<Pool>,
    surplus: &'a Worker<Item>,
    next: Option<Item>,
    /// The newest of the surplus, which nobody can steal. It is used only while steps are short.
    second: Option<Item>,
    is_quick: bool,
}

impl Scheduler for Fused<'_> {
    type World = World;

    const POSTS_SENDS: bool = true;

    #[inline(always)]
    fn ready(&mut self, item: Item) {
        // A continuation that has its message goes before what only makes more work.
        let surplus = match &mut self.next {
            None => return self.next = Some(item),
            Some(next) if item.has_met() && !next.has_met() => std::mem::replace(next, item),
            Some(_) => item,
        };
        let surplus = if self.is_quick { self.second.replace(surplus) } else { Some(surplus) };
        surplus.into_iter().for_each(|item| self.set_aside(item));
    }

    #[inline]
    fn pick(&mut self, _: usize) -> usize {
        0
    }

    fn deliver(&mut self, handler: Handler<World>, message: Message) {
        self.pool.signal(Signal::Deliver(handler, message));
    }
}

impl Fused<'_> {
    #[inline(never)]
    fn set_aside(&self, item: Item) {
        self.surplus.push(item);
        self.share();
    }

    #[inline]
    fn share(&self) {
        if self.pool.vacancies.load(Relaxed) > 0 && self.pool.recruit() {
            // Tokio keeps the task that was spawned last for this thread. Let that be an empty one.
            self.pool.tasks.spawn(async {});
        }
    }

    #[inline]
    fn take(&mut self) -> Option<Item> {
        if self.next.is_none() {
            return self.second.take().or_else(|| self.surplus.pop()).or_else(|| self.find());
        }
        self.next.take()
    }

    #[inline(never)]
    fn find(&self) -> Option<Item> {
        let steal =
            || self.pool.queue.steal().or_else(|| self.pool.stealers.iter().map(Stealer::steal).collect());
        let item = std::iter::repeat_with(steal).find(|steal| !steal.is_retry()).and_then(Steal::success)?;
        if !self.pool.queue.is_empty() {
            self.share();
        }
        Some(item)
    }
}

impl Desk {
    pub(super) fn new(strand: Strand) -> Self {
        Self { strand, surplus: Worker::new_lifo(), next: None, grace: None }
    }

    pub(super) fn stealer(&self) -> Stealer<Item> {
        self.surplus.stealer()
    }

    /// Moves all that is ready to the back of the pool's queue.
    pub(super) fn hand_in(&mut self, pool: &Pool) {
        self.grace = None;
        std::iter::from_fn(|| self.surplus.pop())
            .chain(self.next.take())
            .for_each(|item| pool.queue.push(item));
    }

    fn turn(&mut self, pool: &Arc<Pool>) -> Turn {
        let mut scheduler =
            Fused { pool, surplus: &self.surplus, next: self.next.take(), second: None, is_quick: false };
        let mut steps: usize = 0;
        let turn = pool.guarded(&mut self.strand, |strand| {
            let (began, mut taken) = (Instant::now(), Duration::ZERO);
            // Short at first, in case the steps are long.
            let mut stride = 1;
            strand.piled = 0;
            loop {
                strand.handovers = 0;
                for _ in 0..stride {
                    let item = if pool.common.is_halted() { None } else { scheduler.take() };
                    let Some(item) = item else { return Turn::Idle { worked: steps > 0 } };
                    strand.step(item, &mut scheduler);
                    steps += 1;
                }
                let before = std::mem::replace(&mut taken, began.elapsed());
                let is_crowded =
                    strand.handovers >= CROWDED.1 && taken - before < CROWDED.0 * strand.handovers;
                scheduler.is_quick = stride == STRIDE && taken - before < QUICK;
                if is_crowded || strand.piled >= PILED {
                    return Turn::Crowded;
                } else if taken >= TURN {
                    return Turn::Full;
                }
                stride = STRIDE.min(2 * stride);
            }
        });
        scheduler.second.into_iter().for_each(|item| self.surplus.push(item));
        self.next = scheduler.next;
        pool.review(&mut self.strand, self.surplus.len());
        let turn = turn.unwrap_or(Turn::Idle { worked: true });
        if !matches!(turn, Turn::Idle { .. }) && self.keeps_its_place(steps) {
            // If workers are in each other's way, it is the other that should step back.
            return Turn::Full;
        }
        self.hand_in(pool);
        turn
    }

    /// A server gets to clear the backlog that it had when its turn ran out. At the back of the
    /// queue it would fall further behind its clients with every round.
    fn keeps_its_place(&mut self, steps: usize) -> bool {
        let server = self.next.as_ref().filter(|next| next.kind() == Kind::Server);
        let Some(channel) = server.and_then(Item::channel) else { return false };
        let grace = match self.grace {
            Some(left) => left.saturating_sub(steps),
            None => Mailbox::of(channel).map_or(0, Mailbox::backlog) + 1,
        };
        self.grace = Some(grace);
        grace > 0
    }
}

/// Stops the run if Tokio shuts down and drops a task that still had work.
pub(super) struct Duty(Option<Arc<Pool>>);

impl Duty {
    pub(super) fn new(pool: &Arc<Pool>) -> Self {
        Self(Some(pool.clone()))
    }

    pub(super) fn done(mut self) {
        self.0 = None;
    }
}

impl Drop for Duty {
    fn drop(&mut self) {
        if let Some(pool) = &self.0 {
            pool.halt(Halt::Stopped);
        }
    }
}

/// The task of a worker that is on duty at `desk`.
pub(super) fn work(pool: Arc<Pool>, desk: usize) -> impl Future<Output = ()> + Send {
    let duty = Duty::new(&pool);
    async move {
        let mut proven = false;
        let mut streak: u32 = 0;
        let mut yielded = Instant::now();
        loop {
            let turn = pool.desks[desk].lock().turn(&pool);
            streak = if turn == Turn::Full { streak.saturating_add(1) } else { 0 };
            if streak == 32 {
                pool.commend();
            }
            // Steps that are small and share channels run faster on one thread than on two.
            let useless = match turn {
                Turn::Full => false,
                Turn::Crowded => true,
                Turn::Idle { .. } => !proven,
            };
            if useless && pool.step_back() {
                let setbacks = pool.setbacks.load(Relaxed);
                pool.setbacks.store(NAP_DOUBLINGS.min(setbacks + 1), Relaxed);
                pool.tasks.nap(SHORTEST_NAP * (1 << setbacks)).await;
                pool.step_in();
                // One nap for each call to work: if there is still nothing to do, it retires.
                proven = turn == Turn::Idle { worked: false };
            } else if matches!(turn, Turn::Idle { .. }) && pool.retire(desk) {
                break;
            } else {
                proven |= turn == Turn::Full;
                if yielded.elapsed() >= SHIFT || cfg!(test) {
                    pool.tasks.yield_now().await;
                    yielded = Instant::now();
                }
            }
        }
        duty.done();
    }
}

/// The task for one item, when fusion is off.
pub(super) fn single_step(pool: Arc<Pool>) -> impl Future<Output = ()> + Send {
    let duty = Duty::new(&pool);
    async move {
        {
            let vacant = pool.desks.iter().find_map(|desk| desk.try_lock());
            let mut desk = vacant.unwrap_or_else(|| pool.desks[0].lock());
            if !pool.common.is_halted()
                && let Some(item) = pool.dequeue()
            {
                pool.guarded(&mut desk.strand, |strand| strand.step(item, &mut Handover(&pool)));
                pool.review(&mut desk.strand, 0);
            }
        }
        pool.leave();
        duty.done();
    }
}
