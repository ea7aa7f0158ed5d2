//! Relay networks with links that lose and duplicate, and the broadcast that they may be.

/// Node `i` takes messages on `si`, delivers them on the lossy `ri`, and passes all on over its links.
pub(crate) fn network(nodes: usize, links: &[(usize, usize)]) -> String {
    let names = Vec::from_iter(links.iter().map(|(from, to)| format!("l{from}_{to}")));
    let onward = |node: usize| {
        let own = links.iter().zip(&names).filter(|(link, _)| link.0 == node);
        String::from_iter(own.map(|(_, name)| format!(" | {name}!x")))
    };
    let ends = (0..nodes).map(|node| format!("r{node}?*x.0 | s{node}?*x.(0{})", onward(node)));
    let relays = links
        .iter()
        .zip(&names)
        .map(|(&(_, to), name)| format!("{} | {name}?*x.(r{to}!x{})", unreliable(name), onward(to)));
    format!("new unused {}.({})", names.join(" "), Vec::from_iter(ends.chain(relays)).join(" | "))
}

pub(crate) fn broadcast(nodes: usize) -> String {
    let ends = (0..nodes).map(|node| format!(" | r{node}?*x.0 | s{node}?*x.m!x | m?*x.r{node}!x"));
    format!("new m.({}{})", unreliable("m"), String::from_iter(ends))
}

pub(crate) fn unreliable(channel: &str) -> String {
    format!("{channel}?*x.0 | {channel}?*x.({channel}!x | {channel}!x)")
}

/// Every link between two of so many nodes.
pub(crate) fn all_links(nodes: usize) -> Vec<(usize, usize)> {
    (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))).filter(|(from, to)| from != to).collect()
}
