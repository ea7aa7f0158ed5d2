//! Trace files: what they hold, and what happens when they are cut, damaged or cannot be written.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{self, Write};

use crate::support::Buffer;
use natcalc::calculus::event::{Event, Party};
use natcalc::calculus::value::{Blob, Data};
use natcalc::trace::{FORMAT_VERSION, Header, Index, Listing, TraceError, TraceReader, TraceWriter};
use natcalc::{AnyProgram, Chan, Error, Process, Runtime, Shared, Value, bridge, new, program, stop};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

fn counting(to: u64) -> AnyProgram {
    fn count(a: Chan<u64>, to: u64) -> Process {
        a.clone().receive(move |n| if n < to { a.send(n + 1) | count(a, to) } else { stop() })
    }
    program(move |_| new(move |a| a.send(0) | count(a, to)).label("counter"))
}

fn record(program: &AnyProgram) -> Vec<u8> {
    let trace = Buffer::default();
    Runtime::new().trace_to(trace.clone()).simulate(program.clone()).unwrap();
    trace.bytes()
}

fn first_error(bytes: &[u8]) -> Option<TraceError> {
    TraceReader::new(bytes).and_then(|mut reader| reader.try_for_each(|event| event.map(drop))).err()
}

#[test]
fn a_trace_cut_at_any_byte_is_cut_short() {
    let bytes = record(&counting(20));
    assert!(first_error(&bytes).is_none());
    for length in 1..bytes.len() {
        assert!(matches!(first_error(&bytes[..length]), Some(TraceError::CutShort { .. })), "at {length}");
    }
}

#[test]
fn a_cut_trace_is_checked_up_to_its_last_whole_frame() {
    let (program, bytes) = (counting(60_000), record(&counting(60_000)));
    let checked = TraceReader::new(&bytes[..bytes.len() / 2]).unwrap().check(program);
    assert!(matches!(checked.error, Some(TraceError::CutShort { .. })) && checked.rejection.is_none());
    assert!((10_000..=30_000).contains(&checked.transitions), "{checked:?}");
}

#[test]
fn an_index_finds_the_steps_that_a_listing_gives() {
    fn tell(out: Chan<Shared<u64>>, all: Vec<Shared<u64>>, left: usize) -> Process {
        if left == 0 {
            return stop();
        }
        new(move |a: Chan<()>| {
            out.send(all[left % 7].clone()) | a.send(()) | a.receive(move |()| tell(out, all, left - 1))
        })
    }
    let bytes = record(&program(|free| tell(free.output("out"), (0..7).map(Shared::new).collect(), 30_000)));
    let (mut index, mut listing) = (Index::new(&bytes).unwrap(), Listing::complete());
    let listed = Vec::from_iter(index.by_ref().filter_map(|event| listing.step(&event.unwrap())));
    assert_eq!((index.position() + 1, index.share()), (listed.len() as u64, 1.0));
    assert!(index.steps(0..index.position() + 9).unwrap() == listed[..listed.len() - 1]);
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..20 {
        let [a, b] = [(); 2].map(|()| random.random_range(1..=index.position()));
        assert_eq!(
            index.steps([a, b]).unwrap(),
            [a.min(b), a.max(b)].map(|it| listed[it as usize - 1].clone())
        );
    }

    let mut damaged = bytes.clone();
    *damaged.last_mut().unwrap() ^= 1;
    assert!(matches!(Index::new(&damaged), Err(TraceError::Damaged { .. })));
    let last = Index::new(&bytes[..bytes.len() - 1]).unwrap().last();
    assert!(matches!(last, Some(Err(TraceError::CutShort { .. }))));
}

#[test]
fn every_flipped_bit_is_noticed_and_never_taken_for_a_cut() {
    let bytes = record(&counting(20));
    for bit in 0..8 * bytes.len() {
        let mut changed = bytes.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        match (bit / 8, first_error(&changed)) {
            (0..8, Some(TraceError::NotATrace(_)))
            | (8..12, Some(TraceError::Newer(_)))
            | (8.., Some(TraceError::Damaged { .. })) => {}
            (byte, other) => panic!("byte {byte}: {other:?}"),
        }
    }
}

#[test]
fn other_files_get_a_message_that_names_the_cause() {
    let message = |bytes: &[u8]| first_error(bytes).unwrap().to_string();
    let mut bytes = record(&counting(1));
    assert_eq!(message(b""), "this is not a natcalc trace: the file is empty");
    assert_eq!(message(b"nodes: {}"), "this is not a natcalc trace: it does not begin with `NATTRACE`");
    assert!(message(&bytes.repeat(2)).ends_with("there is more after the end of the run"));
    bytes[8] += 1;
    assert!(message(&bytes).starts_with(&format!("the trace has format version {}", FORMAT_VERSION + 1)));
}

#[test]
fn events_that_are_well_formed_but_senseless_never_cause_a_panic() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    let program = crate::support::terms::Term::random(3, 30, false).program();
    let mut limits = natcalc::Limits::default();
    limits.steps_per_instant = Some(100);
    let trace = Buffer::default();
    drop(Runtime::new().limits(limits).trace_to(trace.clone()).simulate(program.clone()));
    let (header, events) = (TraceReader::new(&trace.bytes()[..]).unwrap().header().clone(), trace.events());
    let mut refused = 0;
    for _ in 0..300 {
        let mut events: Vec<Event> = events.clone();
        let (a, b) = (random.random_range(0..events.len()), random.random_range(0..events.len()));
        events[a] = events[b].clone();
        let mut writer = TraceWriter::new(Vec::new(), &header).unwrap();
        events.iter().for_each(|event| writer.write(event).unwrap());
        let bytes = writer.finish().unwrap();
        let mut listing = natcalc::trace::Listing::new(natcalc::trace::System::Proper);
        TraceReader::new(&bytes[..])
            .unwrap()
            .flatten()
            .for_each(|event| drop(listing.step(&event).map(|step| step.to_string())));
        refused += u32::from(!TraceReader::new(&bytes[..]).unwrap().check(program.clone()).is_ok());
    }
    assert!(refused > 200, "{refused}");
}

/// Takes so many bytes, and is then full.
struct SmallDisk(Buffer, usize);

impl Write for SmallDisk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = self.1 - self.0.bytes().len();
        if room == 0 {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            self.0.write(&bytes[..room.min(bytes.len())])
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_disk_ends_an_endless_run_and_leaves_a_trace_that_is_cut_short() {
    let (endless, trace) = (counting(u64::MAX), Buffer::default());
    let error =
        Runtime::new().trace_to(SmallDisk(trace.clone(), 200_000)).run(endless.clone()).await.unwrap_err();
    assert!(
        matches!(&error, Error::Trace { source, .. } if source.kind() == io::ErrorKind::StorageFull),
        "{error}"
    );
    let checked = TraceReader::new(&trace.bytes()[..]).unwrap().check(endless);
    assert!(
        matches!(checked.error, Some(TraceError::CutShort { .. })) && checked.transitions > 0,
        "{checked:?}"
    );
}

/// Sends `values` in, through a private channel and out again, and returns the checked trace.
fn round_trip<T: Value>(values: Vec<T>) -> (Vec<T>, Vec<u8>) {
    let relay = program(|free| {
        let (input, out) = (free.channel::<T>("in"), free.output("out"));
        new(move |middle| bridge(&input, &middle) | bridge(&middle, &out))
    });
    let trace = Buffer::default();
    let runtime = Runtime::new().trace_to(trace.clone()).environment(move |world| {
        let input = world.free("in")?;
        (0..).zip(values).for_each(|(second, value)| {
            world.send_after(std::time::Duration::from_secs(second), &input, value)
        });
        Ok(())
    });
    let outcome = runtime.simulate(relay.clone()).unwrap();
    trace.check(&relay);
    (outcome.values("out").unwrap(), trace.bytes())
}

#[test]
fn every_kind_of_serde_value_replays() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    enum Kinds {
        Unit,
        Numbers(i8, i128, u128, f32, f64),
        Text { one: char, many: String, raw: std::ffi::CString },
        Nested(Option<Option<()>>, Vec<(bool, [u8; 2])>, BTreeMap<(u8, u8), Kinds>),
        Untagged(Loose),
        Address(std::net::SocketAddr),
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Loose {
        Number(u64),
        Flat {
            #[serde(flatten)]
            rest: BTreeMap<String, Kinds>,
        },
    }
    let values = vec![
        Kinds::Numbers(-1, i128::MIN, u128::MAX, 0.1, f64::NEG_INFINITY),
        Kinds::Text { one: '♮', many: "a\n\"b\"".to_owned(), raw: c"bytes".to_owned() },
        Kinds::Nested(Some(None), vec![(true, [1, 2])], BTreeMap::from([((1, 2), Kinds::Unit)])),
        Kinds::Untagged(Loose::Number(3)),
        Kinds::Untagged(Loose::Flat { rest: BTreeMap::from([("key".to_owned(), Kinds::Unit)]) }),
        Kinds::Address(([127, 0, 0, 1], 80).into()),
    ];
    assert_eq!(round_trip(values.clone()).0, values);
}

#[test]
fn the_order_of_a_hash_table_reaches_neither_digest_nor_trace() {
    let tables =
        || vec![((0..50).map(|n| (n, n)).collect::<HashMap<u8, u8>>(), (0..50).collect::<HashSet<u8>>())];
    assert_eq!(round_trip(tables()).1, round_trip(tables()).1);
}

#[test]
fn a_shared_value_is_stored_once_and_may_leave_the_window() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    let block = Shared::new((0..20_000).map(|_| random.random()).collect::<Vec<u64>>());
    let (once, often) = (round_trip(vec![block.clone()]).1.len(), round_trip(vec![block; 50]).1.len());
    assert!(often < once + 2000, "{once} bytes for one, {often} for fifty");

    let many: Vec<Shared<u32>> = (0..5000).map(Shared::new).collect();
    let again = [&many[..], &many[..10], &many[4990..]].concat();
    assert_eq!(round_trip(again.clone()).0, again);
}

#[test]
fn a_channel_shows_its_identity_to_no_other_serialiser() {
    let curious = program(|free| {
        let out = free.output::<(bool, bool, String)>("out");
        let forged = serde_json::from_str::<Chan<u64>>(r#"{"$channel": 1}"#);
        out.send((serde_json::to_string(&out).is_err(), forged.is_err(), format!("{out:?}")))
    });
    let outcome = Runtime::new().simulate(curious).unwrap();
    assert_eq!(outcome.values::<(bool, bool, String)>("out").unwrap(), [(true, true, "Chan".to_owned())]);
}

#[test]
fn a_few_bytes_cannot_stand_for_an_endless_value() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Tree(Vec<Shared<Tree>>);
    let tree = |levels| (0..levels).fold(Tree(Vec::new()), |tree, _| Tree(vec![Shared::new(tree); 2]));
    assert!(Data::of(&tree(20)).is_ok());
    assert!(Data::of(&tree(70)).unwrap_err().to_string().contains("more than 1 GiB"));

    // Only a forged trace can hold one.
    let value = (0..70).fold(Data::Unit, |data, _| Data::Tuple(vec![Data::Shared(Blob::new(data)); 2]));
    let mut writer = TraceWriter::new(Vec::new(), &Header::new(&counting(0), true, 0).unwrap()).unwrap();
    writer.write(&Event::Input { receive: Party::default(), channel: 0, value }).unwrap();
    let error = first_error(&writer.finish().unwrap()).unwrap();
    assert!(error.to_string().contains("larger than 1 GiB when written out"), "{error}");
}
