//! What a bag can do, found fast. Nothing that is trusted rests on this.

use super::kernel::{Ability, Bag, Part, Table};

/// The list of [`Table::abilities`].
pub(super) fn abilities(table: &Table, bag: &Bag) -> Vec<Ability> {
    let (receives, sends): (Vec<Part>, Vec<Part>) = bag.parts().partition(|&part| table.receives(part));
    let mut all: Vec<Ability> = sends.iter().copied().map(Ability::Sends).collect();
    all.extend(receives.iter().copied().map(Ability::Receives));
    for message in sends {
        let takers = receives.iter().filter(|&&receive| table.subject(receive) == table.subject(message));
        all.extend(takers.map(|&receive| Ability::Communicates(message, receive)));
    }
    all
}

/// The messages of `abilities`, each with a receive that it can meet.
pub(super) fn meetings(abilities: Vec<Ability>) -> impl Iterator<Item = (Part, Part)> {
    abilities.into_iter().filter_map(|ability| match ability {
        Ability::Communicates(message, receive) => Some((message, receive)),
        _ => None,
    })
}
