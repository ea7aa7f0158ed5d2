//! How the parts of an adversary behave, and the roles that make them so.

use natcalc_network::NodeId;

/// How a part departs from its protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Conduct {
    #[default]
    Honest,
    Abstain,
    DoubleVote,
    Equivocate,
    Withhold,
    /// By this many slots.
    ReleaseLate(u32),
}

/// Every second one of `followers`, so that two halves can be told different things.
pub(crate) fn half(followers: &[NodeId], which: usize) -> impl Iterator<Item = NodeId> {
    followers.iter().copied().skip(which).step_by(2)
}

/// Defines the roles that give `$part` a conduct, and `$all`, which adds them to a network.
macro_rules! roles {
    ($all:ident, $part:ident: $($role:ident $name:literal { $($key:ident: $kind:ty),* } => $conduct:expr, $attack:expr;)*) => {
        $(
            #[derive(Serialize, Deserialize)]
            #[serde(rename_all = "kebab-case")]
            struct $role { $($key: Option<$kind>),* }

            impl<P: Protocol, X: Part> Role<Ouroboros<P, X>> for $role {
                const NAME: &'static str = $name;

                fn boot(&self, io: Io<Ouroboros<P, X>>, stored: Option<Stored>) -> Process {
                    let (&Self { $($key),* }, mut parts) = (self, io.protocol().parts().clone());
                    if let Some(part) = parts.find::<$part>() {
                        part.conduct = $conduct;
                    }
                    io.protocol().start(&io, stored, parts, $attack)
                }
            }
        )*

        pub(crate) fn $all<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
            network$(.role::<$role>())*
        }
    };
}

pub(crate) use roles;
