//! Where the state of each machine and link is kept.

/// A machine of the [`World`](super::World) that made it. Any other world panics on it or mistakes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MachineId(pub(super) u32);

impl MachineId {
    pub(super) const NONE: Self = Self(u32::MAX);

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A link of the [`World`](super::World) that made it. Any other world panics on it or mistakes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(super) u32);

/// A group, and a position in it.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) group: u32,
    pub(super) index: u32,
}

/// Machines that are joined by links without latency, and so take their steps together. It is one
/// more than the number of the first of them.
pub(crate) type Cluster = u32;

/// In place of a cluster: the world as a whole. It is also the number of its own group.
pub(crate) const WHOLE: u32 = 0;

#[derive(Clone, Copy)]
pub(super) struct Home {
    pub(super) place: Place,
    pub(super) cluster: Cluster,
    /// Where its sockets begin among those of its group, and how many it has.
    pub(super) sockets: [u32; 2],
}

impl Home {
    /// The position of its `socket` in the group.
    #[inline]
    pub(super) fn socket(&self, socket: u32) -> Option<u32> {
        (socket < self.sockets[1]).then(|| self.sockets[0] + socket)
    }
}

#[derive(Clone, Default)]
pub(super) struct Atlas {
    pub(super) machines: Vec<Home>,
    /// A link is kept with its sender.
    pub(super) links: Vec<Place>,
}

impl Atlas {
    #[inline]
    pub(super) fn machine(&self, machine: MachineId) -> Place {
        self.machines[machine.index()].place
    }

    #[inline]
    pub(super) fn link(&self, link: LinkId) -> Place {
        self.links[link.0 as usize]
    }

    #[inline]
    pub(super) fn cluster(&self, machine: MachineId) -> Cluster {
        self.machines.get(machine.index()).map_or(WHOLE, |home| home.cluster)
    }
}
