//! The cryptography and the codecs, against what Cardano's own software has made.

use std::path::Path;

use pallas_codec::minicbor::{self, Decoder};
use pallas_network::miniprotocols::chainsync::{BlockContent, HeaderContent};
use serde_json::Value;

use super::conway::{Conway, Verdicts, check_proof};
use super::crypto::{ORDER, is_certified, kes_holds, number, pool_id, vrf_output};
use super::encoding::{empty_body, encode, item, parse_block, parse_header, signed_header};
use super::genesis::{GenesisFile, Registration};
use super::keys::{Kes, Keys, Seed, VrfKey, certify, header_body};
use super::shelf::Shelf;
use super::verifier::pass;
use crate::consensus::{CONWAY, Draft, Era, Hash, Invalid, Nonce, Nonces, Point};

fn data(path: &str) -> Vec<u8> {
    let folder = std::env::var_os("NATCALC_DATA").expect("NATCALC_DATA is not set; see tests/README.md");
    // A relative path starts at the workspace's root, as it does for the other crates.
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join("cardano").join(path);
    std::fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}; see tests/README.md", path.display()))
}

fn json(path: &str) -> Value {
    serde_json::from_slice(&data(path)).unwrap()
}

fn bytes<const N: usize>(text: &Value) -> [u8; N] {
    hex::decode(text.as_str().unwrap()).unwrap()[..N].try_into().unwrap()
}

fn nonce(text: &Value) -> Nonce {
    Nonce(Some(Hash(bytes(text))))
}

fn mainnet(pools: Vec<Registration>) -> GenesisFile {
    GenesisFile {
        magic: 764_824_073,
        start_ms: 0,
        slot_ms: 1000,
        active_slot_coefficient: 0.05,
        k: 2160,
        epoch_slots: 432_000,
        kes_period_slots: 129_600,
        max_kes_evolutions: 62,
        pools,
        public: None,
    }
}

fn pool(id: [u8; 28], vrf: [u8; 32], stake: u64) -> Registration {
    Registration { name: hex::encode(id), stake, id, vrf }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_vrf_vectors_pass() {
    for name in [
        "standard_10",
        "standard_11",
        "standard_12",
        "generated_1",
        "generated_2",
        "generated_3",
        "generated_4",
    ] {
        let text = String::from_utf8(data(&format!("vrf/vrf_ver03_{name}"))).unwrap();
        let field = |key: &str| {
            let value = text.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim();
            hex::decode(value.replace("empty", "")).unwrap()
        };
        let (key, input) = (VrfKey::new(&field("sk:")[..32].try_into().unwrap()), field("alpha:"));
        assert_eq!(
            (&key.1.as_bytes()[..], &key.prove(&input).to_bytes()[..]),
            (&field("pk:")[..], &field("pi:")[..])
        );
        assert_eq!(vrf_output(&field("pk:"), &input, &field("pi:")).unwrap()[..], field("beta:"));
        assert_eq!(vrf_output(&field("pk:"), b"another input", &field("pi:")), None);
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_kes_vectors_pass() {
    let key = Kes::generate(Seed::new(*b"test string of 32 byte of lenght"));
    let public = certify(&Seed::default(), &key, 0, 0).0.operational_cert_hot_vkey;
    for (evolution, file) in [(0, "key6"), (1, "key6update1"), (5, "key6update5")] {
        assert_eq!(key.evolved(evolution).unwrap().0[..608], data(&format!("kes/{file}.bin")));
    }
    for (evolution, file) in [(0, "key6Sig"), (5, "key6Sig5")] {
        let signature = data(&format!("kes/{file}.bin"));
        assert_eq!(key.evolved(evolution).unwrap().sign(b"test message"), signature);
        assert!(kes_holds(&public, evolution, b"test message", &signature));
        assert!(!kes_holds(&public, evolution + 1, b"test message", &signature));
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_haskell_headers_get_the_right_verdict_for_the_right_reason() {
    let cases = json("headers/test-vector.json");
    assert_eq!(cases.as_array().unwrap().len(), 100);
    for case in cases.as_array().unwrap() {
        let (context, encoding) = (&case[0], hex::decode(case[1]["header"].as_str().unwrap()).unwrap());
        let (id, counter) = context["ocertCounters"].as_object().unwrap().iter().next().unwrap();
        let era = Conway::new(GenesisFile {
            active_slot_coefficient: context["activeSlotCoeff"].as_f64().unwrap(),
            kes_period_slots: context["praosSlotsPerKESPeriod"].as_u64().unwrap(),
            max_kes_evolutions: context["praosMaxKESEvo"].as_u64().unwrap(),
            ..mainnet(vec![pool(bytes(&id.as_str().into()), bytes(&context["vrfVKeyHash"]), 1)])
        });
        let expected = match case[1]["mutation"].as_str().unwrap() {
            "NoMutation" => Ok(()),
            "MutateKESPeriod" => Err(Invalid::CertificateEarly),
            "MutateKESPeriodBefore" => Err(Invalid::CertificateExpired),
            "MutateColdKey" => Err(Invalid::CertificateSignature),
            "MutateKESKey" => Err(Invalid::Signature),
            "MutateCounterUnder" => Err(Invalid::CounterTooSmall),
            "MutateCounterOver1" => Err(Invalid::CounterTooLarge),
            other => panic!("{other}"),
        };
        let (header, nonce) = (era.header(&encoding, CONWAY).unwrap(), nonce(&context["nonce"]));
        assert_eq!(
            era.authenticate(&header, nonce, counter.as_u64().unwrap()),
            expected,
            "{}",
            case[1]["mutation"]
        );
        if expected.is_ok() {
            // Forged again from the secret keys, it has the same bytes.
            let theirs = parse_header(&encoding, CONWAY).unwrap().body;
            let mut kes = Kes::generate(Seed::default());
            kes.0[..608].copy_from_slice(&bytes::<608>(&context["kesSignKey"]));
            let start = theirs.operational_cert.operational_cert_kes_period;
            let certificate =
                certify(&Seed::new(bytes(&context["coldSignKey"])), &kes, header.counter, start);
            let parent = Point { number: header.number - 1, hash: header.parent };
            let draft = Draft {
                attachments: Default::default(),
                parent,
                slot: header.slot,
                nonce,
                counter: 0,
                body: empty_body(),
            };
            let mut ours = header_body(&draft, &VrfKey::new(&bytes(&context["vrfSignKey"])), &certificate);
            (ours.block_body_size, ours.block_body_hash, ours.protocol_version) =
                (theirs.block_body_size, theirs.block_body_hash, theirs.protocol_version);
            assert_eq!(signed_header(&encode(&ours), &kes.sign(&encode(&ours))), encoding);
        }
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_mainnet_header_verifies_with_enough_stake_only() {
    let context = &json("real-headers/context.json")["mainnet"];
    let encoding = data(&format!("real-headers/{}", context["file"].as_str().unwrap()));
    for (stake, expected) in
        [("poolStakeThatPasses", Ok(())), ("poolStakeThatFails", Err(Invalid::NotLeader))]
    {
        let (stake, total) = (context[stake].as_u64().unwrap(), context["totalStake"].as_u64().unwrap());
        let issuer = pool(bytes(&context["poolId"]), bytes(&context["vrfKeyHash"]), stake);
        let era = Conway::new(mainnet(vec![issuer, pool([0; 28], [0; 32], total - stake)]));
        let header = era.header(&encoding, CONWAY).unwrap();
        assert_eq!(era.authenticate(&header, nonce(&context["epochNonce"]), header.counter), expected);
        assert_eq!(era.authenticate(&header, Nonce::default(), header.counter), Err(Invalid::Proof));
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_preprod_headers_verify_with_their_nonces_across_an_epoch_boundary() {
    let (context, era) = (&json("real-headers/context.json")["preprod"], Conway::new(mainnet(Vec::new())));
    let read = |file: &Value| {
        era.header(&data(&format!("real-headers/{}", file.as_str().unwrap())), CONWAY).unwrap()
    };
    let rows = context["noncesAfterHeader"].as_array().unwrap();
    // Preprod's epochs do not begin at multiples of their length, since its first four were Byron's.
    let (offset, mut last) =
        (context["firstSlotOfEpoch166"].as_u64().unwrap() % 432_000, read(&rows[0]["file"]));
    let mut nonces = Nonces {
        number: (last.slot - offset) / 432_000,
        epoch: nonce(&rows[0]["epochNonce"]),
        evolving: nonce(&rows[0]["evolving"]),
        candidate: nonce(&rows[0]["candidate"]),
        lab: Nonce(Some(last.parent)),
        last_epoch_block: Nonce(Some(read(&context["lastHeaderOfEpoch164"]).parent)),
    };
    for (at, row) in rows.iter().enumerate() {
        let mut header = read(&row["file"]);
        header.slot -= offset;
        if at > 0 {
            assert_eq!((header.parent, header.number), (last.hash, last.number + 1));
            pass(&mut nonces, &era.rules(), &header);
        }
        assert_eq!(
            [nonces.epoch, nonces.candidate, nonces.evolving],
            ["epochNonce", "candidate", "evolving"].map(|key| nonce(&row[key]))
        );
        let parsed = parse_header(&header.encoding, CONWAY).unwrap();
        assert_eq!(
            (era.check_signatures(header.issuer, &parsed, true), check_proof(&parsed.body, nonces.epoch)),
            (Ok(()), Ok(()))
        );
        last = header;
    }
    assert_ne!(nonces.epoch, nonce(&rows[0]["epochNonce"]));
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_real_blocks_pass_their_links_bodies_certificates_and_signatures() {
    let (chunk, era, mut points) =
        (data("chain/01836.chunk"), Conway::new(mainnet(Vec::new())), Vec::<Point>::new());
    let mut decoder = Decoder::new(&chunk);
    while decoder.position() < chunk.len() {
        let (_, encoding, parts) = parse_block(item(&mut decoder).unwrap()).unwrap();
        let body = super::encoding::body(&parts);
        let header = era.header(encoding, CONWAY).unwrap();
        assert!(
            points
                .last()
                .is_none_or(|parent| (parent.number + 1, parent.hash) == (header.number, header.parent))
        );
        assert_eq!((body.hash(), body.size), (header.body_hash, header.body_size));
        assert_eq!(
            era.check_signatures(header.issuer, &parse_header(encoding, CONWAY).unwrap(), true),
            Ok(())
        );
        points.push(header.point());
    }
    assert_eq!(points.len(), 913);
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_golden_encodings_are_read() {
    let era = Conway::new(mainnet(Vec::new()));
    let header: HeaderContent = minicbor::decode(&data("golden/Header_Conway")).unwrap();
    let block: BlockContent = minicbor::decode(&data("golden/Block_Conway")).unwrap();
    let block = Shelf::default().read(&era, block.0).unwrap().block.clone();
    assert_eq!((header.variant, era.header(&header.cbor, CONWAY).unwrap().hash), (6, block.header.hash));
    assert_eq!((block.body.hash(), block.body.valid), (block.header.body_hash, false));
    let babbage: BlockContent = minicbor::decode(&data("golden/Block_Babbage")).unwrap();
    assert!(era.block(&babbage.0).unwrap_err().to_string().contains("not Conway"));
}

#[test]
fn a_changed_header_is_refused_and_a_used_key_cannot_go_back() {
    let folder = tempfile::tempdir().unwrap();
    let registration = Keys::create(folder.path(), "pool", 1).unwrap();
    let genesis =
        |pool| GenesisFile { active_slot_coefficient: 1.0, kes_period_slots: 10, ..mainnet(vec![pool]) };
    let (era, keys) =
        (Conway::new(genesis(registration.clone())), Keys::read(folder.path(), &registration).unwrap());
    let rules = era.rules();
    let sign = |keys: &Keys, slot| keys.sign(&era, &rules.draft(rules.origin(), slot, empty_body()));
    let verdict = |era: &std::sync::Arc<Conway>, bytes: &[u8]| {
        let rules = era.rules();
        era.header(bytes, CONWAY)
            .ok()
            .map(|header| rules.extend(rules.origin(), &natcalc_calculus::Shared::new(header)).err())
    };
    let signed = sign(&keys, 35).unwrap();
    assert_eq!(
        (verdict(&era, &signed), pool_id(&parse_header(&signed, CONWAY).unwrap().body.issuer_vkey)),
        (Some(None), registration.id)
    );
    for at in 0..signed.len() {
        let mut changed = signed.clone();
        changed[at] ^= 1 << (at % 8);
        assert_ne!(verdict(&era, &changed), Some(None), "byte {at}");
    }
    let other = |pool| verdict(&Conway::new(genesis(pool)), &signed).unwrap();
    assert_eq!(other(pool(registration.id, [1; 32], 1)), Some(Invalid::VrfKey));
    assert_eq!(other(pool([1; 28], registration.vrf, 1)), Some(Invalid::Issuer));

    let reread = Keys::read(folder.path(), &registration).unwrap();
    assert!(
        sign(&reread, 29).unwrap_err().contains("already past")
            && sign(&reread, 620).unwrap_err().contains("expired")
    );
}

#[test]
fn a_header_from_two_peers_gives_one_link() {
    let folder = tempfile::tempdir().unwrap();
    let registration = Keys::create(folder.path(), "pool", 1).unwrap();
    let era =
        Conway::new(GenesisFile { active_slot_coefficient: 1.0, ..mainnet(vec![registration.clone()]) });
    let rules = era.rules();
    let signed = Keys::read(folder.path(), &registration)
        .unwrap()
        .sign(&era, &rules.draft(rules.origin(), 0, empty_body()))
        .unwrap();
    let [one, two] = [(); 2].map(|()| {
        rules
            .extend(rules.origin(), &natcalc_calculus::Shared::new(era.header(&signed, CONWAY).unwrap()))
            .unwrap()
    });
    assert!(one.fill(empty_body(), &Default::default()) && two.block().is_some());
}

type Edit = fn(&mut Vec<Vec<u8>>);

/// The verdicts of Cardano and of release 0.1 on a first header whose fields have been edited. Its signature is of
/// the edited body, or of that as Cardano would write it.
fn verdicts(edit: Edit, signs_its_own_bytes: bool) -> [bool; 2] {
    let (vrf, kes) = (VrfKey::new(&[1; 32]), Kes::generate(Seed::new([2; 32])));
    let certificate = certify(&Seed::new([3; 32]), &kes, 0, 0);
    let pools = vec![pool(pool_id(&certificate.1), Hash::of(&[vrf.1.as_bytes()]).0, 1)];
    let genesis = GenesisFile { active_slot_coefficient: 1.0, ..mainnet(pools) };
    let rules = Conway::new(genesis.clone()).rules();
    let plain = encode(header_body(&rules.draft(rules.origin(), 5, empty_body()), &vrf, &certificate));
    let mut fields = Vec::from_iter(super::encoding::items(&plain).unwrap().into_iter().map(<[u8]>::to_vec));
    fields.insert(0, vec![0x8a]);
    edit(&mut fields);
    let edited = fields.concat();
    let header = signed_header(&edited, &kes.sign(if signs_its_own_bytes { &edited } else { &plain }));
    let accepts = |verdicts: Verdicts| {
        let era = Conway::giving(genesis.clone(), verdicts);
        let (rules, header) = (era.rules(), era.header(&header, CONWAY).map(natcalc_calculus::Shared::new));
        header.is_ok_and(|header| rules.extend(rules.origin(), &header).is_ok())
    };
    let both = [Verdicts::Cardano, Verdicts::Lenient].map(accepts);
    assert_eq!(accepts(Verdicts::Either), both.contains(&true), "a store must keep what either has taken");
    both
}

#[test]
fn a_proof_with_the_groups_order_added_to_its_scalar_is_refused() {
    let add: Edit = |fields| {
        let scalar = fields[6].last_chunk_mut::<32>().unwrap();
        let (high, low) = number(scalar).unwrap();
        let (low, carry) = low.overflowing_add(ORDER.1);
        scalar
            .copy_from_slice([low, high + ORDER.0 + u128::from(carry)].map(u128::to_le_bytes).as_flattened());
    };
    assert_eq!([verdicts(|_| (), true), verdicts(add, true)], [[true, true], [false, true]]);
}

#[test]
fn the_kes_signature_is_of_the_body_as_cardano_would_write_it() {
    let padded: Edit = |fields| fields[1] = vec![0x18, 0];
    assert_eq!([verdicts(padded, true), verdicts(padded, false)], [[false, true], [true, false]]);
    let unmeasured: Edit = |fields| (fields[0][0] = 0x9f, fields.push(vec![0xff])).0;
    assert_eq!([verdicts(unmeasured, true), verdicts(unmeasured, false)], [[false, false], [true, false]]);
}

#[test]
fn surplus_fields_and_unknown_versions_are_refused() {
    let certificate: Edit = |fields| (fields[9][0] += 1, fields[9].push(0)).0;
    let draw: Edit = |fields| (fields[6][0] += 1, fields[6].push(0)).0;
    let version: Edit = |fields| fields[10] = encode((99, 0));
    for edit in [certificate, draw, version] {
        assert_eq!([verdicts(edit, true), verdicts(edit, false)], [[false, true], [false, false]]);
    }
    assert_eq!(verdicts(|fields| fields[10] = encode((13, 0)), true), [true, true]);
}

#[test]
fn a_cold_key_of_small_order_certifies_nothing() {
    let (mut certificate, _) = certify(&Seed::new([3; 32]), &Kes::generate(Seed::new([2; 32])), 0, 0);
    let neutral: [u8; 32] = std::array::from_fn(|at| u8::from(at == 0));
    certificate.operational_cert_sigma = [neutral, [0; 32]].concat().into();
    assert!(!is_certified(&neutral, &certificate, true));
}

#[test]
fn shortened_chains_free_old_blocks_and_still_meet() {
    let rules = crate::Rules::new::<crate::Praos>(Conway::new(mainnet(Vec::new())).genesis.genesis().into())
        .within(40);
    let grow = |chain: &crate::Chain, gap: u64| {
        let draft = rules.draft(chain, chain.slot_point().slot + gap, empty_body());
        rules.follow(chain, &natcalc_calculus::Shared::new(rules.sign(0, &[0; 32], &draft)))
    };
    let trunk =
        Vec::from_iter(std::iter::successors(Some(rules.origin().clone()), |it| Some(grow(it, 1))).take(200));
    assert!(trunk[100..].iter().all(|chain| (40..=61).contains(&chain.above(0).count())));
    for (fork, length, ahead) in (100..130).flat_map(|fork| [(fork, 1, 30), (fork, 30, 1), (fork, 17, 25)]) {
        let (branch, ours) =
            ((0..length).fold(trunk[fork].clone(), |chain, _| grow(&chain, 2)), &trunk[fork + ahead]);
        assert_eq!([ours.intersection(&branch), branch.intersection(ours)], [&trunk[fork]; 2]);
    }
    assert_eq!(
        (trunk[199].intersection(&trunk[100]).height(), trunk[199].find(&trunk[100].point())),
        (0, None)
    );
}
