//! Finds the sets of states that can never be left.

/// For each state, the trap that it lies in, named by one of its states.
///
/// `sources` has the states that lead to each. A run can end in those of `exits`, so they lie in none.
pub(super) fn traps(sources: &[Vec<usize>], exits: &[usize]) -> Vec<Option<usize>> {
    let mut targets = vec![Vec::new(); sources.len()];
    (0..)
        .zip(sources)
        .for_each(|(state, sources)| sources.iter().for_each(|&from| targets[from].push(state)));
    let [mut leads_out, mut is_trapped] = [(); 2].map(|()| vec![false; sources.len()]);
    let mut traps = vec![None; sources.len()];
    exits.iter().for_each(|&exit| drop(postorder(sources, exit, &mut leads_out)));
    let mut seen = leads_out.clone();
    let order = Vec::from_iter((0..sources.len()).flat_map(|state| postorder(sources, state, &mut seen)));
    // As in Kosaraju's algorithm, the last to be finished backwards leads to no other component.
    for state in order.into_iter().rev() {
        if !postorder(sources, state, &mut leads_out).is_empty() {
            postorder(&targets, state, &mut is_trapped).into_iter().for_each(|it| traps[it] = Some(state));
        }
    }
    traps
}

/// The states that `edges` lead to from `start` and that are not yet `seen`, each after those it leads to.
fn postorder(edges: &[Vec<usize>], start: usize, seen: &mut [bool]) -> Vec<usize> {
    let (mut order, mut stack) = (Vec::new(), Vec::new());
    stack.extend((!std::mem::replace(&mut seen[start], true)).then(|| (start, edges[start].iter())));
    while let Some((state, rest)) = stack.last_mut() {
        match rest.find(|&&next| !std::mem::replace(&mut seen[next], true)) {
            Some(&next) => stack.push((next, edges[next].iter())),
            None => {
                order.push(*state);
                stack.pop();
            }
        }
    }
    order
}
