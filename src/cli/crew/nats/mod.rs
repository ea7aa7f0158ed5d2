//! Jobs on a JetStream work queue.
//!
//! A study has one stream, for its jobs and their answers, and one bucket of the object store. Each kind
//! of message has a consumer of its own, so it stays until it has been dealt with.

mod connect;
mod queue;
mod worker;

use std::time::Duration;

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::PullConsumer;
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::Answer;

pub(in crate::cli) use connect::{NatsArgs, Server};
pub(in crate::cli) use queue::Queue;
pub(in crate::cli) use worker::{WorkerArgs, work};

/// Begins the name of each of our streams.
const PREFIX: &str = "natcalc-";
/// The kinds of message, and the names of their consumers.
const JOBS: &str = "jobs";
const REPLIES: &str = "replies";
/// A job goes to another worker when its own has been silent for so long.
const CLAIM: Duration = Duration::from_secs(12);
const RELEASE: &str = env!("CARGO_PKG_VERSION");

type Trouble = async_nats::Error;

/// What a study needs of a worker. It is the description of its stream.
#[derive(Serialize, Deserialize)]
struct Offer {
    release: String,
    /// Each with its revision.
    programs: Vec<(String, u32)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Reply {
    Done(String, Answer),
    Declined(String),
}

/// All begin alike, so that one permission covers them.
fn subject(stream: &str, kind: &str, id: &str) -> String {
    format!("natcalc.{stream}.{kind}.{id}")
}

/// The next message, if there is one now or within `patience`.
async fn pull(consumer: &PullConsumer, patience: Option<Duration>) -> Result<Option<Message>, Trouble> {
    // Without `expires`, the crate would wait for ever for a server that has gone.
    let request = async {
        match patience {
            Some(patience) => consumer.batch().max_messages(1).expires(patience).messages().await?,
            None => consumer.fetch().max_messages(1).messages().await?,
        }
        .next()
        .await
        .transpose()
    };
    tokio::time::timeout(patience.unwrap_or_default() + Duration::from_secs(2), request).await?
}
