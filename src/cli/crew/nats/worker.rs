//! `worker`: takes the jobs of every study on a server that this binary can run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::object_store::ObjectStore;
use async_nats::jetstream::{AckKind, Context, Message};
use clap::Args;
use futures::TryStreamExt;
use futures::future::try_join_all;
use natcalc_calculus::value::plain;
use natcalc_runtime::Control;
use parking_lot::Mutex;
use tokio::io::AsyncReadExt;
use tokio::time::{sleep, timeout};

use super::connect::is_connected;
use super::{CLAIM, JOBS, NatsArgs, Offer, PREFIX, RELEASE, REPLIES, Reply, Trouble, pull, subject};
use crate::cli::catalogue::Catalogue;
use crate::cli::crew::{Answer, Job, Pool, PoolArgs, Text, Verdict, hash};
use crate::cli::exit::{Failure, Status, note, warn};
use crate::cli::run::interruptible;

/// How often it looks for new studies, and tries again what has failed.
const PAUSE: Duration = Duration::from_millis(250);
/// A job that has come to nothing so often is taken to be what kills its workers.
const DELIVERIES: i64 = 10;
/// One that is too large for a worker is offered to others so often.
const OFFERS: i64 = 3;
/// That of one scenario or topology, and of all that are kept for a study.
const MOST_BYTES: usize = 256 << 20;

#[derive(Args)]
pub(in crate::cli) struct WorkerArgs {
    #[command(flatten)]
    nats: NatsArgs,
    #[command(flatten)]
    pool: PoolArgs,
}

struct Study {
    name: String,
    jobs: PullConsumer,
    bucket: ObjectStore,
    /// What has been fetched from it, and the bytes of that.
    texts: Mutex<(BTreeMap<String, Arc<str>>, usize)>,
    /// How often in a row that has failed, and when to try again. Each try costs a job a delivery.
    setback: Mutex<(u32, Instant)>,
    /// Is stopped when its stream is gone.
    control: Control,
}

struct Worker<'a> {
    catalogue: &'a Catalogue,
    jetstream: &'a Context,
    pool: Arc<Pool>,
    control: Control,
    /// `None` for one that it has declined.
    studies: Mutex<BTreeMap<String, Option<Arc<Study>>>>,
    declined: Mutex<BTreeSet<String>>,
    last_trouble: Mutex<String>,
}

pub(in crate::cli) fn work(catalogue: &Catalogue, arguments: &WorkerArgs) -> Result<Status, Failure> {
    let server = arguments.nats.connect()?.ok_or_else(|| Failure::bad_input("a worker needs --nats URL"))?;
    let (pool, control) = (Arc::new(Pool::new(&arguments.pool)), interruptible(false));
    note(format_args!("taking runs from {}, {} at a time, until Ctrl-C", server.name, pool.slots));
    let (studies, declined, last_trouble) = Default::default();
    let worker =
        Worker { catalogue, jetstream: &server.jetstream, pool, control, studies, declined, last_trouble };
    server.tokio.block_on(async {
        let result = tokio::select! {
            result = try_join_all((0..worker.pool.slots).map(|_| worker.serve())) => result,
            never = worker.look_around() => match never {},
        };
        worker.control.stop();
        drop(timeout(4 * PAUSE, worker.jetstream.client().flush()).await);
        result.map(|_| Status::Fine)
    })
}

impl Study {
    async fn end(&self) {
        while !self.control.is_stopped() {
            sleep(PAUSE / 10).await;
        }
    }

    async fn fill(&self, text: &mut Text) -> Result<(), Trouble> {
        if let Some(body) = self.texts.lock().0.get(&text.name) {
            text.body = body.clone();
            return Ok(());
        }
        let (object, mut body) = (self.bucket.get(&text.name).await?, String::new());
        object.take(MOST_BYTES as u64).read_to_string(&mut body).await?;
        let fetched = Some(Text::new(&body)).filter(|fetched| fetched.name == text.name);
        *text = fetched.ok_or("a scenario or a topology on the server is not the one that its job names")?;
        let texts = &mut *self.texts.lock();
        if texts.1 + body.len() > MOST_BYTES {
            *texts = Default::default();
        }
        texts.0.insert(text.name.clone(), text.body.clone());
        texts.1 += body.len();
        Ok(())
    }
}

impl Worker<'_> {
    fn complain(&self, trouble: &Trouble) {
        let text = match is_connected(self.jetstream) {
            true => format!("the NATS server: {trouble}"),
            false => "the NATS server is gone; waiting for it".to_owned(),
        };
        if std::mem::replace(&mut *self.last_trouble.lock(), text.clone()) != text {
            warn([&text]);
        }
    }

    async fn look_around(&self) -> std::convert::Infallible {
        let mut reminded = Instant::now();
        loop {
            if reminded.elapsed() > 2 * CLAIM {
                // A coordinator that has been started again has not heard why.
                self.studies.lock().retain(|_, study| study.is_some());
                reminded = Instant::now();
            }
            self.list().await.err().iter().for_each(|trouble| self.complain(trouble));
            sleep(PAUSE).await;
        }
    }

    async fn list(&self) -> Result<(), Trouble> {
        let names: Vec<String> = self.jetstream.stream_names().try_collect().await?;
        for (name, study) in self.studies.lock().extract_if(.., |name, _| !names.contains(name)) {
            study
                .iter()
                .for_each(|study| (study.control.stop(), note(format_args!("{} is over", plain(&name)))).0);
        }
        for name in names.into_iter().filter(|name| name.starts_with(PREFIX)) {
            // One that is half made or half removed is looked at again.
            if !self.studies.lock().contains_key(&name)
                && let Ok(study) = self.consider(&name).await
            {
                self.studies.lock().insert(name, study.map(Arc::new));
            }
        }
        Ok(())
    }

    async fn consider(&self, name: &str) -> Result<Option<Study>, Trouble> {
        let stream = self.jetstream.get_stream(name).await?;
        let description = stream.cached_info().config.description.as_deref().unwrap_or_default();
        let Ok(Offer { release, programs }) = serde_json::from_str(description) else { return Ok(None) };
        let objection = match release.as_str() {
            RELEASE => programs.iter().find_map(|(program, revision)| self.objection(program, *revision)),
            _ => Some(format!("the study is of natcalc {release}, and the worker of {RELEASE}")),
        };
        if let Some(cause) = objection {
            if self.declined.lock().insert(name.to_owned()) {
                note(format_args!("declining {}: {}", plain(name), plain(&cause)));
            }
            // It is refused while the last one is unread.
            let (subject, message) = (subject(name, REPLIES, &hash(&cause)), PublishMessage::build());
            let message = message.payload(serde_json::to_vec(&Reply::Declined(cause))?.into());
            drop(
                self.jetstream.send_publish(subject, message.expected_last_subject_sequence(0)).await?.await,
            );
            return Ok(None);
        }
        let (jobs, bucket) = (stream.get_consumer(JOBS).await?, self.jetstream.get_object_store(name).await?);
        let programs = Vec::from_iter(programs.into_iter().map(|(program, _)| program)).join(", ");
        note(format_args!("working on {}, of {}", plain(name), plain(&programs)));
        Ok(Some(Study {
            name: name.to_owned(),
            jobs,
            bucket,
            texts: Mutex::default(),
            setback: Mutex::new((0, Instant::now())),
            control: Control::new(),
        }))
    }

    fn objection(&self, program: &str, wanted: u32) -> Option<String> {
        match self.catalogue.network(program).map(|network| network.identity().1) {
            Some(revision) if revision == wanted => None,
            Some(own) => {
                Some(format!("the study is of revision {wanted} of `{program}`, and the worker has {own}"))
            }
            None => Some(format!(
                "the study is of `{program}`, and the worker has only {}",
                self.catalogue.names()
            )),
        }
    }

    async fn reply(&self, study: &str, id: &str, reply: Reply) -> Result<(), Trouble> {
        let (mut payload, most) =
            (serde_json::to_vec(&reply)?, self.jetstream.client().server_info().max_payload);
        if payload.len() > most {
            let problem = format!("its results exceed the NATS server's `max_payload` of {most} bytes");
            payload =
                serde_json::to_vec(&Reply::Done(id.to_owned(), Answer::failure(Verdict::Lost, problem)))?;
        }
        self.jetstream.publish(subject(study, REPLIES, id), payload.into()).await?.await?;
        Ok(())
    }

    /// One job at a time. Studies take turns, and it waits at the one that had the last job.
    async fn serve(&self) -> Result<(), Failure> {
        let mut last = String::new();
        while !self.control.is_stopped() {
            let mut studies = Vec::from_iter(self.studies.lock().values().flatten().cloned());
            studies.retain(|study| study.setback.lock().1 <= Instant::now());
            let first = studies.partition_point(|study| study.name <= last);
            studies.rotate_left(first);
            let mut has_waited = false;
            for (at, study) in studies.iter().enumerate() {
                let patience = (at + 1 == studies.len()).then_some(PAUSE);
                // A server leaves a request to a study that is over unanswered.
                let pulled = tokio::select! {
                    pulled = pull(&study.jobs, patience) => pulled,
                    () = study.end() => continue,
                };
                match pulled {
                    Ok(Some(message)) => {
                        self.take(study, &message).await?;
                        (last, has_waited) = (study.name.clone(), true);
                        break;
                    }
                    Ok(None) => has_waited = patience.is_some(),
                    // The list tells whether the study or the server is gone.
                    Err(_) => {}
                }
            }
            if !has_waited {
                sleep(PAUSE / 10).await;
            }
        }
        Ok(())
    }

    async fn take(&self, study: &Arc<Study>, message: &Message) -> Result<(), Failure> {
        let keep_claim = async {
            loop {
                sleep(CLAIM / 6).await;
                drop(message.ack_with(AckKind::Progress).await);
            }
        };
        let is_done = tokio::select! {
            is_done = self.finish(study, message) => is_done,
            () = keep_claim => Ok(false),
        };
        let delay = (!self.control.is_stopped()).then_some(4 * PAUSE);
        drop(
            message
                .ack_with(if matches!(is_done, Ok(true)) { AckKind::Ack } else { AckKind::Nak(delay) })
                .await,
        );
        is_done.map(drop)
    }

    /// Says whether the server has its answer.
    async fn finish(&self, study: &Arc<Study>, message: &Message) -> Result<bool, Failure> {
        let id = message.subject.rsplit('.').next().unwrap_or_default();
        let (control, wanted) = (self.control.clone(), study.control.clone());
        let stop = move || control.is_stopped() || wanted.is_stopped();
        let answer = match self.read(study, message).await {
            Ok(Ok(job)) => {
                study.setback.lock().0 = 0;
                let (pool, stop) = (self.pool.clone(), stop.clone());
                let performed = tokio::task::spawn_blocking(move || pool.perform(&job, &stop)).await;
                let Some(answer) = performed.map_err(Failure::bad_input)?? else { return Ok(false) };
                if answer.verdict == Verdict::Lost && message.info().is_ok_and(|it| it.delivered < OFFERS) {
                    return Ok(false);
                }
                answer
            }
            Ok(Err(problem)) => Answer::failure(Verdict::Lost, problem),
            Err(trouble) => {
                self.complain(&trouble);
                let setback = &mut *study.setback.lock();
                *setback = (setback.0 + 1, Instant::now() + Duration::from_secs(1 << setback.0.min(10)));
                return Ok(false);
            }
        };
        while let Err(trouble) = self.reply(&study.name, id, Reply::Done(id.to_owned(), answer.clone())).await
        {
            sleep(4 * PAUSE).await;
            if stop() {
                return Ok(false);
            }
            self.complain(&trouble);
        }
        Ok(true)
    }

    /// The job with its texts, or why it must not be run.
    async fn read(&self, study: &Study, message: &Message) -> Result<Result<Job, String>, Trouble> {
        let mut job: Job = match serde_json::from_slice(&message.payload) {
            Ok(job) => job,
            Err(error) => return Ok(Err(format!("its job is unreadable: {error}"))),
        };
        if message.info()?.delivered > DELIVERIES {
            return Ok(Err(format!("it went to workers {DELIVERIES} times, and never came to an end")));
        } else if let Some(cause) = self.objection(&job.subject.program, job.subject.revision) {
            return Ok(Err(cause));
        }
        for text in [&mut job.subject.scenario].into_iter().chain(&mut job.subject.topology) {
            timeout(10 * CLAIM, study.fill(text)).await??;
        }
        Ok(Ok(job))
    }
}
