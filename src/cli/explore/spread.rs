//! `explore --chaos --nats`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use natcalc_network::chaos::Chaos;
use natcalc_runtime::{Error, Runtime};
use parking_lot::Mutex;

use crate::cli::args::CommonArgs;
use crate::cli::catalogue::Plan;
use crate::cli::crew::nats::{NatsArgs, Queue};
use crate::cli::crew::{Allowance, Answer, Crew, Job, Stop, Subject, Task, fresh_name};
use crate::cli::exit::Failure;
use crate::cli::run::limits;

/// `chaos` with its runs on a queue, if `nats` names a server.
pub(super) fn spread(
    chaos: Chaos,
    nats: &NatsArgs,
    plan: &Plan,
    common: &CommonArgs,
) -> Result<(Chaos, Option<Arc<Queue>>), Failure> {
    let (Some(server), Some((network, scenario))) = (nats.connect()?, &plan.network) else {
        return Ok((chaos, None));
    };
    let subject = Subject::new(&**network, scenario, plan.seed, Allowance::of(common))?;
    let queue = Arc::new(Queue::new(server, &fresh_name(), [&subject].into_iter())?);
    let (network, scenario, limits) = (network.clone(), scenario.clone(), limits(common));
    let here = move |order: &str| network.play(&scenario, order, Runtime::new().limits(limits));
    Ok((delegate(chaos, queue.clone(), subject, here), Some(queue)))
}

/// A run that no worker has brought to an end is made `here`.
fn delegate(
    chaos: Chaos,
    queue: Arc<Queue>,
    subject: Subject,
    here: impl Fn(&str) -> Result<String, Error> + Send + Sync + 'static,
) -> Chaos {
    let given = AtomicUsize::new(0);
    chaos.delegate(move |orders: Vec<String>, stop: &Stop<'_>| {
        let (first, results) = (given.fetch_add(orders.len(), Relaxed), Mutex::new(vec![None; orders.len()]));
        let job = |(order, number): (String, usize)| Job {
            id: number.to_string(),
            subject: subject.clone(),
            task: Task::Chaos(order),
        };
        let keep = |id: &str, answer: Answer| {
            let Some(at) = id.parse().ok().and_then(|number: usize| number.checked_sub(first)) else {
                return Ok(());
            };
            results.lock().get_mut(at).into_iter().for_each(|result| *result = Some(answer.played.clone()));
            Ok(())
        };
        let done = queue.run(&mut orders.iter().cloned().zip(first..).map(job), stop, &keep);
        done.map_err(|failure| Error::Setup(failure.message.unwrap_or_default()))?;
        let answered = results.into_inner().into_iter().map_while(|result| result);
        answered.zip(&orders).map(|(played, order)| played.map_or_else(|| here(order), Ok)).collect()
    })
}
