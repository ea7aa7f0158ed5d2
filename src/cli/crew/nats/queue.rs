//! The coordinator's end: it keeps some jobs on the queue, and takes their answers off it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::object_store::{self, ObjectMetadata, ObjectStore};
use async_nats::jetstream::stream::{self, RetentionPolicy, Stream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::connect::is_connected;
use super::{CLAIM, JOBS, Offer, PREFIX, RELEASE, REPLIES, Reply, Server, Trouble, subject};
use crate::cli::crew::{Crew, Done, Job, Jobs, Stop, Subject, hash};
use crate::cli::exit::{Failure, warn};

/// The most jobs that are on the server at a time, and so the most runs that can be under way.
const WINDOW: usize = 4096;
/// The most messages that are sent or asked for at once.
const BATCH: usize = 256;
/// The most bytes of a scenario or a topology in one message.
const CHUNK: usize = 128 << 10;
const TURN: Duration = Duration::from_millis(250);
/// After so long without an answer, it looks at what the server holds.
const SILENCE: Duration = Duration::from_secs(2);
/// How often in a row a server that is there may refuse, before that is an error.
const REFUSALS: u32 = 10;

/// What a study has on the server.
struct Held {
    stream: Stream,
    jobs: PullConsumer,
    replies: PullConsumer,
    texts: ObjectStore,
    uploaded: BTreeSet<String>,
}

/// The jobs that have no answer yet.
#[derive(Default)]
struct Open {
    sent: BTreeMap<String, Job>,
    unsent: BTreeMap<String, Job>,
}

impl Open {
    fn len(&self) -> usize {
        self.sent.len() + self.unsent.len()
    }

    fn resend(&mut self) {
        self.unsent.append(&mut self.sent);
    }
}

pub(in crate::cli) struct Queue {
    server: Server,
    /// That of its stream and its bucket.
    name: String,
    offer: Offer,
    held: Mutex<Option<Held>>,
    is_unattended: AtomicBool,
    /// The warnings that have been given.
    said: Mutex<BTreeSet<String>>,
}

impl Queue {
    /// Takes up what a coordinator of `study` has left, if that had the same programs and limits.
    pub(in crate::cli) fn new<'a>(
        server: Server,
        study: &str,
        subjects: impl Iterator<Item = &'a Subject>,
    ) -> Result<Self, Failure> {
        let (programs, allowances): (BTreeSet<_>, BTreeSet<_>) =
            subjects.map(|it| ((it.program.clone(), it.revision), it.allowance)).unzip();
        let offer = Offer { release: RELEASE.to_owned(), programs: programs.into_iter().collect() };
        let terms = hash(&serde_json::json!([offer, allowances]).to_string());
        let (name, (held, is_unattended, said)) =
            (format!("{PREFIX}{study}-{}", &terms[..8]), Default::default());
        let queue = Self { server, name, offer, held, is_unattended, said };
        let held = queue.server.tokio.block_on(async {
            let names: Vec<String> = queue.server.jetstream.stream_names().try_collect().await?;
            for earlier in
                names.iter().filter(|it| it.starts_with(&format!("{PREFIX}{study}-")) && **it != queue.name)
            {
                queue.remove(earlier).await?;
            }
            queue.hold().await
        });
        *queue.held.lock() = Some(held.map_err(|trouble| queue.refusal(&trouble))?);
        Ok(queue)
    }

    fn refusal(&self, trouble: &Trouble) -> Failure {
        Failure::bad_input(format_args!("the NATS server at {} takes no jobs: {trouble}", self.server.name))
    }

    fn say(&self, warning: String) {
        let mut said = self.said.lock();
        if said.len() < 100 && said.insert(warning.clone()) {
            warn([&warning]);
        }
    }

    /// Makes what is missing, which after the loss of a server's store is everything.
    async fn hold(&self) -> Result<Held, Trouble> {
        let (jetstream, name) = (&self.server.jetstream, &self.name);
        let texts = match jetstream.get_object_store(name).await {
            Ok(texts) => texts,
            Err(_) => {
                let config = object_store::Config { bucket: name.clone(), ..Default::default() };
                jetstream.create_object_store(config).await?
            }
        };
        let stream = jetstream.get_or_create_stream(stream::Config {
            name: name.clone(),
            description: Some(serde_json::to_string(&self.offer)?),
            subjects: vec![subject(name, "*", "*")],
            retention: RetentionPolicy::WorkQueue,
            ..Default::default()
        });
        let stream = stream.await?;
        let consumer = |kind: &'static str| {
            let config = pull::Config {
                durable_name: Some(kind.to_owned()),
                filter_subject: subject(name, kind, "*"),
                ack_policy: AckPolicy::Explicit,
                ack_wait: CLAIM,
                // At a limit the server would fall silent about a job. So workers count, and answer.
                max_deliver: -1,
                max_ack_pending: -1,
                max_waiting: WINDOW as i64,
                ..Default::default()
            };
            stream.get_or_create_consumer(kind, config)
        };
        let (replies, jobs) = (consumer(REPLIES).await?, consumer(JOBS).await?);
        Ok(Held { stream, jobs, replies, texts, uploaded: BTreeSet::new() })
    }

    async fn remove(&self, name: &str) -> Result<(), Trouble> {
        let stream = self.server.jetstream.delete_stream(name).await;
        self.server.jetstream.delete_object_store(name).await?;
        Ok(stream.map(drop)?)
    }

    async fn send(&self, held: &mut Held, jobs: &[Job]) -> Result<(), Trouble> {
        let mut receipts = Vec::new();
        for job in jobs {
            for text in [&job.subject.scenario].into_iter().chain(&job.subject.topology) {
                if !held.uploaded.contains(&text.name) && held.texts.info(&text.name).await.is_err() {
                    // The crate's own size takes no notice of the server's limit.
                    let chunk_size = Some(CHUNK.min(self.server.jetstream.client().max_payload()));
                    let about = ObjectMetadata { chunk_size, ..text.name.as_str().into() };
                    held.texts.put(about, &mut text.body.as_bytes()).await?;
                }
                held.uploaded.insert(text.name.clone());
            }
            // A job that is there already is refused, however long ago it came.
            let message = PublishMessage::build().expected_last_subject_sequence(0);
            let (subject, payload) = (subject(&self.name, JOBS, &job.id), serde_json::to_vec(job)?);
            receipts
                .push(self.server.jetstream.send_publish(subject, message.payload(payload.into())).await?);
        }
        for receipt in receipts {
            match receipt.await {
                Err(error) if error.kind() != PublishErrorKind::WrongLastSequence => return Err(error.into()),
                _ => {}
            }
        }
        Ok(())
    }

    /// Takes the replies of one turn, and says how many they were. Each is acknowledged once it is kept.
    async fn receive(
        &self,
        held: &Held,
        open: &mut Open,
        most: usize,
        done: &Done<'_>,
    ) -> Result<Result<usize, Failure>, Trouble> {
        let batch = held.replies.batch().max_messages(most.clamp(1, BATCH)).expires(TURN);
        let (mut messages, mut count) = (batch.messages().await?, 0);
        while let Some(message) = messages.next().await.transpose()? {
            match serde_json::from_slice(&message.payload) {
                Ok(Reply::Done(id, answer)) => {
                    if let Err(failure) = done(&id, answer) {
                        return Ok(Err(failure));
                    }
                    drop((open.sent.remove(&id), open.unsent.remove(&id)));
                    self.is_unattended.store(false, Relaxed);
                }
                Ok(Reply::Declined(cause)) => self.say(format!("a worker declines the work: {cause}")),
                Err(error) => self.say(format!("a reply on the queue is unreadable: {error}")),
            }
            message.ack().await?;
            count += 1;
        }
        Ok(Ok(count))
    }

    /// A job is acknowledged only after its answer is stored, so fewer messages than jobs mean a loss.
    async fn audit(&self, held: &mut Held, open: &mut Open) -> Result<(), Trouble> {
        let (jobs, replies) = (held.jobs.info().await?, held.replies.info().await?);
        let claimed = jobs.num_ack_pending;
        self.is_unattended.store(claimed == 0, Relaxed);
        let there = (jobs.num_pending + replies.num_pending) as usize + claimed + replies.num_ack_pending;
        if there == 0 {
            // After a crash, a stream can hold jobs that its consumer takes for done.
            held.stream.purge().filter(subject(&self.name, JOBS, "*")).await?;
        }
        if there < open.sent.len() {
            open.resend();
        }
        Ok(())
    }

    /// The outer error may pass, and the inner one is the end.
    async fn turn_over(
        &self,
        held: &mut Option<Held>,
        (open, jobs): (&mut Open, &mut Jobs<'_>),
        refusals: &mut u32,
        done: &Done<'_>,
    ) -> Result<Result<(), Failure>, Trouble> {
        let held = match held {
            Some(held) => held,
            None => held.insert(self.hold().await?),
        };
        // Answers that are waiting come first, lest their jobs are run again.
        while let waiting @ 1.. = held.replies.info().await?.num_pending {
            if let Err(failure) = self.receive(held, open, waiting as usize, done).await? {
                return Ok(Err(failure));
            }
        }
        let mut heard = Instant::now();
        loop {
            let unsent = std::iter::from_fn(|| open.unsent.pop_first().map(|(_, job)| job));
            let mut batch = Vec::from_iter(unsent.take(BATCH));
            batch.extend((&mut *jobs).take((BATCH - batch.len()).min(WINDOW - open.len() - batch.len())));
            open.sent.extend(batch.iter().map(|job| (job.id.clone(), job.clone())));
            self.send(held, &batch).await?;
            if open.len() == 0 {
                return Ok(Ok(()));
            }
            match self.receive(held, open, open.sent.len(), done).await? {
                Err(failure) => return Ok(Err(failure)),
                Ok(0) if heard.elapsed() < SILENCE => {}
                Ok(0) => (_, heard) = (self.audit(held, open).await?, Instant::now()),
                Ok(_) => heard = Instant::now(),
            }
            *refusals = 0;
        }
    }

    async fn see_through(
        &self,
        held: &mut Option<Held>,
        jobs: &mut Jobs<'_>,
        done: &Done<'_>,
    ) -> Result<(), Failure> {
        let (mut open, mut refusals) = (Open::default(), 0);
        loop {
            let gone = async {
                while is_connected(&self.server.jetstream) {
                    tokio::time::sleep(TURN / 10).await;
                }
                Err("the connection is lost".into())
            };
            let turns = self.turn_over(held, (&mut open, &mut *jobs), &mut refusals, done);
            let trouble = match tokio::select! { ended = turns => ended, gone = gone => gone } {
                Ok(result) => return result,
                Err(trouble) => trouble,
            };
            refusals += 1;
            if refusals > REFUSALS {
                return Err(self.refusal(&trouble));
            }
            *held = None;
            open.resend();
            tokio::time::sleep(TURN).await;
            while !is_connected(&self.server.jetstream) {
                self.say(format!("the NATS server at {} is gone; waiting for it", self.server.name));
                refusals = 0;
                tokio::time::sleep(TURN).await;
            }
        }
    }
}

impl Crew for Queue {
    fn run(&self, jobs: &mut Jobs<'_>, stop: &Stop<'_>, done: &Done<'_>) -> Result<(), Failure> {
        let held = &mut *self.held.lock();
        self.server.tokio.block_on(async {
            let stopped = async {
                while !stop() {
                    tokio::time::sleep(TURN / 10).await;
                }
            };
            tokio::select! {
                result = self.see_through(held, jobs, done) => result,
                () = stopped => Ok(()),
            }
        })
    }

    fn hold_up(&self) -> Option<&'static str> {
        let unattended =
            self.is_unattended.load(Relaxed).then_some("no worker has a run: start `worker --nats URL`");
        if is_connected(&self.server.jetstream) { unattended } else { Some("waiting for the server") }
    }
}

/// With the stream gone, the workers give up its runs.
impl Drop for Queue {
    fn drop(&mut self) {
        let is_there = is_connected(&self.server.jetstream);
        if !is_there || self.server.tokio.block_on(self.remove(&self.name)).is_err() {
            self.say(format!("the stream and the bucket `{}` may be left on the NATS server", self.name));
        }
    }
}
