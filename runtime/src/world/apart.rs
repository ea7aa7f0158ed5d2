//! Machines that meet only through links, and so can run side by side.
//!
//! The world is then divided. Each group of machines has a world of its own, and the first world
//! keeps what concerns all. It gathers the groups whenever it acts.
//!
//! Nothing that a cluster can see depends on the groups. It takes all its steps of an instant in one
//! turn, its entries for that instant are sorted by who made them, and its dice start afresh from
//! the seed, the cluster and the instant.

use std::sync::Arc;
use std::time::Duration;

use super::agenda::NO_SOCKET;
use super::atlas::{Atlas, Cluster, Home, MachineId, Place, WHOLE};
use super::group::{Group, Mail, Present};
use super::partition::Partition;
use super::trails::Habits;
use super::{Postponed, World, link, nanoseconds};
use crate::engine::Strand;
use crate::sync::Mutex;

#[derive(Default)]
pub(super) struct Apart {
    /// Set once the machines are to be kept apart.
    notice: Option<u64>,
    is_divided: bool,
    /// When the groups were last gathered, and how often at that instant. A cluster may have a turn
    /// before and after that. Earlier instants do not count, so that one fault shifts no later draw.
    gatherings: (u64, u64),
    /// `None` unless other groups run beside this one.
    pub(super) postponed: Option<Vec<Postponed>>,
    /// By the group that it is from.
    incoming: Vec<Mail>,
}

impl World {
    /// Promises that the machines meet only through links, so that a simulation can run them on
    /// [several threads](crate::Runtime::threads). Its results are the same on any number of them.
    /// Call it while the world is set up, after which no machine or link can be added.
    ///
    /// The processes of a machine then share no channel with those of another, except a free one
    /// that a `receive_forever` serves. A closure that serves them, or is called
    /// [for the machine](Self::at_machine), acts on that machine and its links out alone. For anything
    /// else it has [`in_order`](Self::in_order) and [`at`](Self::at), which puts its action off until
    /// at least `notice` from then. The more notice, the further threads can run ahead.
    pub fn keep_apart(&mut self, notice: Duration) {
        self.refuse_if_divided("`keep_apart`");
        self.apart.notice = Some(nanoseconds(notice));
    }

    pub(super) fn refuse_if_divided(&mut self, what: &str) {
        if self.apart.is_divided {
            self.abort(format!("{what} comes too late: the machines are already kept apart"));
        }
    }

    /// How far ahead the present actor must plan what concerns all.
    pub(super) fn notice(&self) -> u64 {
        self.apart.notice.filter(|_| !self.is_whole()).unwrap_or(0)
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.here.number == WHOLE
    }

    #[inline(always)]
    pub(super) fn group_mut(&mut self, number: u32) -> (&mut Group, &mut Present) {
        let group = if number == self.here.number {
            &mut self.here
        } else {
            self.gathered.get_mut((number as usize).wrapping_sub(1)).unwrap_or_else(|| out_of_reach())
        };
        (group, &mut self.present)
    }

    pub(super) fn group(&self, number: u32) -> &Group {
        let mut all = [&self.here].into_iter().chain(self.gathered.get((number as usize).wrapping_sub(1)));
        all.find(|group| group.number == number).unwrap_or_else(|| out_of_reach())
    }

    pub(super) fn group_of(&mut self, machine: MachineId) -> (&mut Group, &mut Present) {
        self.group_mut(self.present.atlas.machine(machine).group)
    }

    pub(super) fn all_groups(&mut self) -> impl Iterator<Item = &mut Group> {
        [&mut self.here].into_iter().chain(&mut self.gathered)
    }

    #[inline]
    fn gatherings(&self) -> u64 {
        let (instant, count) = self.apart.gatherings;
        if instant == self.present.now { count } else { 0 }
    }

    #[inline]
    pub(super) fn begin_turn(&mut self, cluster: Cluster) {
        if cluster != WHOLE {
            let (now, gatherings) = (self.present.now, self.gatherings());
            let words = |stream: u64| [self.seed, u64::from(cluster) << 1 | stream, now, gatherings];
            let (choices, dice) = (words(0), words(1));
            self.choices.restart(choices);
            self.present.dice.restart(dice);
            self.present.cluster = cluster;
        }
    }

    /// Divides the machines into at most `threads` groups, if they are to be kept apart. Returns a
    /// world for each, and for how long groups can run without news of each other. The groups stay
    /// gathered here.
    pub(crate) fn divide(&mut self, threads: usize, strand: impl Fn(usize) -> Strand) -> (Vec<Self>, u64) {
        let Some(notice) = self.apart.notice else { return (Vec::new(), u64::MAX) };
        let edges = self.here.links.iter().map(|link| (link.least_latency(), link.ends[0].0, link.ends[1].0));
        let partition = Partition::new(self.here.machines.len(), edges, if notice > 0 { threads } else { 1 });
        let count = partition.groups.iter().max().map_or(1, |last| last + 1);
        self.scatter(&partition, count);
        self.apart.is_divided = true;
        let world = |index: usize| {
            let mut world = Self::new(&self.common, &Arc::new(Mutex::new(strand(index))), self.seed);
            world.present.atlas = self.present.atlas.clone();
            world.apart = Apart {
                notice: Some(notice),
                is_divided: true,
                postponed: (count > 1).then(Vec::new),
                incoming: mailboxes(count),
                gatherings: (0, 0),
            };
            world
        };
        let lookahead = if count > 1 { partition.lookahead.min(notice) } else { u64::MAX };
        ((0..count as usize).map(world).collect(), lookahead)
    }

    /// Moves each machine into its group, with its links out and its entries.
    fn scatter(&mut self, partition: &Partition, count: u32) {
        let (whole, mut atlas) = (&mut self.here, Atlas::default());
        whole.outgoing = mailboxes(count);
        let group = |number: u32| Group {
            number,
            agenda: whole.agenda.fork(),
            skews: whole.skews.clone(),
            outgoing: mailboxes(count),
            habits: Habits::new(whole.machines.len(), whole.links.len()),
            ..Group::default()
        };
        let mut groups: Vec<Group> = (1..=count).map(group).collect();
        let (mut sockets, before) = (std::mem::take(&mut whole.sockets), &self.present.atlas.machines);
        for (at, machine) in std::mem::take(&mut whole.machines).into_iter().enumerate() {
            let (group, [first, count]) = (&mut groups[partition.groups[at] as usize], before[at].sockets);
            let place = Place { group: group.number, index: group.machines.len() as u32 };
            let cluster = partition.clusters[at] + 1;
            atlas.machines.push(Home { place, cluster, sockets: [group.sockets.len() as u32, count] });
            group.machines.push(machine);
            group.sockets.extend(sockets[first as usize..][..count as usize].iter_mut().map(Option::take));
            group.held.extend(whole.held.remove_entry(&MachineId(at as u32)));
        }
        let group_of = |link: &link::State| partition.groups[link.ends[0].index()] as usize;
        let mut sizes = vec![0; groups.len()];
        whole.links.iter().for_each(|link| sizes[group_of(link)] += 1);
        groups.iter_mut().zip(sizes).for_each(|(group, size)| group.links.reserve_exact(size));
        atlas.links.reserve_exact(whole.links.len());
        for link in std::mem::take(&mut whole.links) {
            let group = &mut groups[group_of(&link)];
            atlas.links.push(Place { group: group.number, index: group.links.len() as u32 });
            group.backlogged += link.backlog.as_ref().map_or(0, |backlog| backlog.len());
            group.links.push(link);
        }
        whole.backlogged = 0;
        for mut entry in whole.agenda.drain() {
            let Some((old, new)) =
                before.get(entry.machine.index()).zip(atlas.machines.get(entry.machine.index()))
            else {
                whole.agenda.add(entry);
                continue;
            };
            if entry.socket != NO_SOCKET {
                entry.socket = entry.socket.wrapping_sub(old.sockets[0]).wrapping_add(new.sockets[0]);
            }
            groups[new.place.group as usize - 1].agenda.add(entry);
        }
        (self.gathered, self.present.atlas) = (groups, Arc::new(atlas));
    }

    /// Gives each of `worlds` its group.
    pub(crate) fn lend(&mut self, worlds: &mut [&mut Self]) {
        self.apart.gatherings = (self.present.now, self.gatherings() + 1);
        for (world, group) in worlds.iter_mut().zip(self.gathered.drain(..)) {
            (world.here, world.apart.gatherings) = (group, self.apart.gatherings);
            world.has_queues |= self.has_queues;
            world.present.now = world.present.now.max(self.present.now);
            for entry in std::mem::take(&mut self.here.outgoing[world.here.number as usize]).entries {
                world.here.agenda.add(entry);
            }
        }
    }

    /// Takes the groups back from `worlds`, whose mail must have been exchanged.
    pub(crate) fn gather(&mut self, worlds: &mut [&mut Self]) {
        for world in worlds {
            world.open_mail();
            self.gathered.push(std::mem::take(&mut world.here));
        }
    }

    /// Passes on the mail between `worlds` and from them to this one, and their postponed actions.
    pub(crate) fn exchange(&mut self, worlds: &mut [&mut Self], postponed: &mut Vec<Postponed>) {
        for from in 0..worlds.len() {
            postponed.extend(worlds[from].apart.postponed.iter_mut().flat_map(|own| own.drain(..)));
            worlds[from].here.agenda.rest();
            for to in 0..=worlds.len() {
                if worlds[from].here.outgoing[to].earliest.is_none() {
                    continue;
                }
                let mut mail = std::mem::take(&mut worlds[from].here.outgoing[to]);
                match to.checked_sub(1) {
                    Some(to) => worlds[to].apart.incoming[from].take_over(&mut mail),
                    None => mail.entries.drain(..).for_each(|entry| self.here.agenda.add(entry)),
                }
                worlds[from].here.outgoing[to].entries = mail.entries;
            }
        }
    }

    /// Puts the mail that has come on the agenda. Each thread does that for itself.
    pub(crate) fn open_mail(&mut self) {
        let mut is_late = false;
        for mail in &mut self.apart.incoming {
            is_late |= mail.earliest.take().is_some_and(|due| due < self.present.now);
            mail.entries.drain(..).for_each(|entry| self.here.agenda.add(entry));
        }
        if is_late {
            self.abort("an action for a machine came from another sooner than any message could");
        }
    }

    /// The time of its next task, the mail that has come included.
    pub(crate) fn next_due_with_mail(&mut self) -> Option<u64> {
        let own = self.next_due();
        self.apart.incoming.iter().filter_map(|mail| mail.earliest).chain(own).min()
    }

    /// The last time that this group can run to before the world as a whole does what it has asked for.
    #[inline]
    pub(crate) fn horizon(&self) -> u64 {
        let asked = self.here.outgoing.first().and_then(|mail| mail.earliest);
        asked.map_or(u64::MAX, |due| due.saturating_sub(1).max(self.present.now))
    }
}

fn mailboxes(groups: u32) -> Vec<Mail> {
    (0..=groups).map(|_| Mail::default()).collect()
}

#[cold]
fn out_of_reach() -> ! {
    panic!("a closure for one machine acts on another, though they are kept apart")
}
