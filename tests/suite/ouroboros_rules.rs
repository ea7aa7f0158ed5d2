//! Leader election, nonces, header validation and chain selection.

use std::sync::Arc;

use natcalc::Shared;
use natcalc::ouroboros::{
    Bft, Body, Chain, Genesis, Hash, Header, Invalid, Nonce, Parameters, Pool, Praos, Protocol, Rules,
    Selection, Ticket,
};

/// Anybody may forge at any time, so that a test can build the chains that it needs.
struct Anyone;

impl Protocol for Anyone {
    const NAME: &str = "anyone";
    const REVISION: u32 = 1;

    fn leads(_: &Genesis, _: Ticket) -> bool {
        true
    }
}

fn secret(pool: u32) -> [u8; 32] {
    [pool as u8; 32]
}

/// Stakes of 3, 1 and 0. With k = 2 and f = 0.5 an epoch has 40 slots, and the windows 12 and 16.
fn rules<P: Protocol>(selection: Selection) -> Rules {
    let mut parameters = Parameters::default();
    (parameters.k, parameters.active_slot_coefficient, parameters.selection) = (2, 0.5, selection);
    let pools =
        (0..).zip([3, 1, 0]).map(|(pool, stake)| Pool::new(format!("p{pool}"), stake, secret(pool).to_vec()));
    Rules::new::<P>(Arc::new(Genesis::new(parameters, pools.collect(), Hash([7; 32]))))
}

fn header(rules: &Rules, chain: &Chain, pool: u32, slot: u64) -> Header {
    rules.sign(pool, &secret(pool), &rules.draft(chain, slot, Body::new(10)))
}

fn grow(rules: &Rules, chain: &Chain, pool: u32, slots: impl IntoIterator<Item = u64>) -> Chain {
    slots.into_iter().fold(chain.clone(), |chain, slot| {
        rules.extend(&chain, &Shared::new(header(rules, &chain, pool, slot))).unwrap()
    })
}

fn led(rules: &Rules, pool: u32, slots: u64) -> Vec<u64> {
    let nonce = rules.nonce(rules.origin(), 0);
    (0..slots).filter(|&slot| rules.next_lead(pool, &secret(pool), nonce, slot..slot + 1).is_some()).collect()
}

#[test]
fn mainnets_windows_are_the_published_ones() {
    let mainnet = Parameters::default();
    assert_eq!(
        [mainnet.epoch_length(), mainnet.stability_window(), mainnet.randomness_window()],
        [432_000, 129_600, 172_800]
    );
}

#[test]
fn a_pool_leads_as_often_as_its_threshold_says() {
    let rules = rules::<Praos>(Selection::Praos);
    for (pool, share) in [(0, 0.75), (1, 0.25), (2, 0.0)] {
        let expected = 1.0 - 0.5f64.powf(share);
        assert!((rules.genesis().threshold(pool) - expected).abs() < 1e-15);
        assert!((led(&rules, pool, 40_000).len() as f64 / 40_000.0 - expected).abs() < 0.01);
    }
}

#[test]
fn bft_servers_take_turns() {
    let rules = rules::<Bft>(Selection::Praos);
    assert_eq!([0, 1, 2].map(|pool| led(&rules, pool, 5)), [vec![0, 2, 4], vec![1, 3], vec![]]);
}

#[test]
fn the_nonce_freezes_before_its_epoch_and_mixes_in_the_parent_of_an_older_block() {
    let rules = rules::<Anyone>(Selection::Praos);
    let chain = grow(&rules, rules.origin(), 0, [5, 23, 24, 39, 41]);
    let at = |height| chain.prefix(height).tip().unwrap();
    let value = |height| Nonce(Some(Hash::of(&[&Hash::of(&[b"N", &at(height).vrf.output]).0])));
    let first = Nonce(Some(Hash([7; 32])));
    assert_eq!(rules.nonce(chain.prefix(3), 39), first);
    // Slot 23 is the last for which slot + 16 < 40.
    let second = first.combine(value(1)).combine(value(2));
    assert_eq!(rules.nonce(chain.prefix(4), 40), second);
    assert_eq!(rules.nonce(chain.prefix(4), 400), second, "empty epochs are one boundary");
    let evolved = (3..=5).fold(second, |nonce, height| nonce.combine(value(height)));
    assert_eq!(rules.nonce(&chain, 80), evolved.combine(Nonce(Some(at(3).hash))));
}

#[test]
fn each_fault_of_a_header_has_its_reason() {
    let rules = rules::<Praos>(Selection::Praos);
    let slots = led(&rules, 0, 40);
    let chain = grow(&rules, rules.origin(), 0, [slots[0]]);
    let verdict = |header: Header| rules.extend(&chain, &Shared::new(header)).err();
    let changed = |change: fn(&mut Header)| {
        let mut header = header(&rules, &chain, 0, slots[1]);
        change(&mut header);
        verdict(header)
    };
    assert_eq!(changed(|_| {}), None);
    assert_eq!(changed(|header| header.number += 1), Some(Invalid::Number));
    assert_eq!(verdict(header(&rules, &chain, 0, slots[0])), Some(Invalid::Slot));
    assert_eq!(changed(|header| header.parent.0[0] ^= 1), Some(Invalid::Parent));
    assert_eq!(changed(|header| header.body_size = 90_113), Some(Invalid::BodySize));
    assert_eq!(
        [changed(|header| header.issuer = 2), changed(|header| header.issuer = 9)],
        [Some(Invalid::Issuer), Some(Invalid::Issuer)]
    );
    assert_eq!(changed(|header| header.body_hash.0[0] ^= 1), Some(Invalid::Signature));
    assert_eq!(changed(|header| header.hash.0[0] ^= 1), Some(Invalid::Signature));
    let mut draft = rules.draft(&chain, slots[1], Body::new(10));
    draft.nonce = Nonce::default();
    assert_eq!(verdict(rules.sign(0, &secret(0), &draft)), Some(Invalid::Proof));
    let idle = (slots[0]..40).find(|slot| !slots.contains(slot)).unwrap();
    assert_eq!(verdict(header(&rules, &chain, 0, idle)), Some(Invalid::NotLeader));
}

#[test]
fn a_header_that_was_valid_elsewhere_is_judged_afresh() {
    let (lax, strict) = (rules::<Anyone>(Selection::Praos), rules::<Bft>(Selection::Praos));
    let chain = grow(&lax, lax.origin(), 0, [1, 2]);
    assert_eq!(strict.extend(strict.origin(), chain.prefix(1).tip().unwrap()), Err(Invalid::NotLeader));
    assert_eq!(lax.extend(&grow(&lax, lax.origin(), 1, [1]), chain.tip().unwrap()), Err(Invalid::Parent));
}

#[test]
fn ties_go_to_the_higher_counter_or_the_lower_output_within_five_slots() {
    let rules = rules::<Anyone>(Selection::Praos);
    let block = |pool, slot| grow(&rules, rules.origin(), pool, [slot]);
    let both_ways = |a: &Chain, b: &Chain| (rules.prefers(a, b), rules.prefers(b, a));
    let (ours, near) = (block(0, 1), block(1, 6));
    let lower = near.tip().unwrap().vrf.output < ours.tip().unwrap().vrf.output;
    assert_eq!(both_ways(&ours, &near), (lower, !lower));
    assert_eq!(both_ways(&ours, &block(1, 7)), (false, false));
    assert_eq!(both_ways(&ours, &grow(&rules, &block(1, 7), 1, [8])), (true, false));
    let mut draft = rules.draft(rules.origin(), 1, Body::new(10));
    draft.counter = 1;
    let renewed = rules.extend(rules.origin(), &Shared::new(rules.sign(0, &secret(0), &draft))).unwrap();
    assert_eq!(both_ways(&ours, &renewed), (true, false));
}

#[test]
fn genesis_compares_density_only_beyond_k() {
    let rules = rules::<Anyone>(Selection::Genesis);
    let fork = grow(&rules, rules.origin(), 0, [3]);
    let (dense, sparse) = (grow(&rules, &fork, 0, [4, 5, 15]), grow(&rules, &fork, 1, [4, 5, 16, 17, 18]));
    assert!(rules.prefers(&sparse, &dense) && !rules.prefers(&dense, &sparse));
    assert!(rules.prefers(dense.parent(), &sparse));
}

#[test]
fn long_chains_are_searched_and_dropped_without_recursion() {
    let rules = rules::<Anyone>(Selection::Praos);
    let chain = grow(&rules, rules.origin(), 0, (0..50_000).map(|n| 2 * n));
    for height in [0, 1, 2, 31_337, 49_999] {
        let fork = grow(&rules, chain.prefix(height), 1, (0..70).map(|n| 2 * height + n));
        assert_eq!(
            (chain.intersection(&fork).height(), fork.intersection(&chain).height()),
            (height, height)
        );
        assert_eq!(chain.before_slot(2 * height).height(), height);
    }
}
