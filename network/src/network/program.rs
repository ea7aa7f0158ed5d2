//! The nodes of a network as one program.

use std::collections::BTreeMap;
use std::sync::Arc;

use natcalc_calculus::value::{Data, ValueError};
use natcalc_calculus::{AnyProgram, Free, Process, fail, lazy};
use serde::{Deserialize, Serialize};

use super::{Conduct, Network};
use crate::input::NodeId;
use crate::node::{Boot, Casting, Io, Lanes, Member, Node};
use crate::site::BOOT;

impl<N: Node> Network<N> {
    /// The program of a trace, from the parameters in its header.
    ///
    /// # Errors
    ///
    /// Fails if they are not those of this network.
    pub fn load(&self, parameters: &Data) -> Result<AnyProgram, ValueError> {
        let cast: Cast<N> = match parameters.decode() {
            Ok(cast) => cast,
            Err(error) => return self.predecessor.and_then(|load| load(parameters).ok()).ok_or(error),
        };
        match cast.roles.iter().find(|part| !self.roles.contains_key(&*part.role)) {
            Some(part) => Err(serde::de::Error::custom(format_args!("it has no role `{}`", part.role))),
            None => Ok(self.program(cast)),
        }
    }

    pub(super) fn program(&self, cast: Cast<N>) -> AnyProgram {
        let network = self.clone();
        AnyProgram::new(N::NAME, N::REVISION, cast.clone(), move |free| network.process(&cast, free))
    }

    /// The process of a run with `cast`: it starts a node whenever the environment boots one. Links,
    /// costs and faults belong to the environment, so a trace is checked without them.
    pub fn process(&self, cast: &Cast<N>, free: &mut Free<'_>) -> Process {
        let boot = free.channel(BOOT);
        // Read back as from a trace, so that a run and its checker share no cache in the parameters.
        let protocol = match Data::of(&cast.protocol).and_then(|data| data.decode::<N>()) {
            Ok(protocol) => Arc::new(protocol),
            Err(error) => return fail(format_args!("the parameters cannot be read back: {error}")),
        };
        let mut conducts: BTreeMap<NodeId, Conduct<N>> = BTreeMap::new();
        for Casting { role, parameters, nodes, .. } in &cast.roles {
            match self.roles.get(&**role).map(|role| (role.make)(parameters)) {
                Some(Ok(conduct)) => conducts.extend(nodes.iter().map(|&node| (node, conduct.clone()))),
                Some(Err(error)) => {
                    return fail(format_args!("the role `{role}` cannot be read back: {error}"));
                }
                None => return fail(format_args!("the network has no role `{role}`")),
            }
        }
        let (members, lanes) = (cast.members.clone(), Arc::new(lanes_of(&*protocol)));
        boot.receive_forever(move |boot: Boot<N::Stored, N::Event>| {
            let Some((io, stored)) = Io::new(protocol.clone(), members.clone(), lanes.clone(), boot) else {
                return fail("the node that is booted is not of this network");
            };
            let (name, conduct, protocol) =
                (io.name().to_owned(), conducts.get(&io.me()).cloned(), protocol.clone());
            // Lazy, so that a panic is laid at the node's door.
            lazy(move || match conduct {
                Some(conduct) => conduct(io, stored),
                None => protocol.boot(io, stored),
            })
            .label(name)
        })
    }
}

pub(super) fn lanes_of<N: Node>(protocol: &N) -> Lanes {
    let mut lanes = Lanes::new::<N::Message>();
    protocol.lanes(&mut lanes);
    lanes
}

/// The parameters of a network's program, as its trace holds them: the protocol's, the members, and
/// who has which role.
#[derive(Serialize, Deserialize)]
pub struct Cast<N> {
    pub(super) protocol: Arc<N>,
    pub(super) members: Arc<[Member]>,
    pub(super) roles: Vec<Casting>,
}

impl<N> Clone for Cast<N> {
    fn clone(&self) -> Self {
        Self { protocol: self.protocol.clone(), members: self.members.clone(), roles: self.roles.clone() }
    }
}
