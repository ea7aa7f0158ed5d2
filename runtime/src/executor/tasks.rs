//! What the workers need from Tokio. Unit tests get the same from shuttle.

#[cfg(not(test))]
pub(super) use real::Tasks;

#[cfg(test)]
pub(super) use modelled::Tasks;

#[cfg(not(test))]
mod real {
    use std::time::Duration;

    use tokio::runtime::Handle;

    use crate::Error;

    pub(crate) struct Tasks(Handle);

    impl Tasks {
        pub(crate) fn current() -> Result<Self, Error> {
            let hint = "a run needs a Tokio runtime: start it inside `#[tokio::main]`, or use `simulate`";
            Handle::try_current().map(Self).map_err(|_| Error::Setup(hint.to_owned()))
        }

        pub(crate) fn threads(&self) -> usize {
            self.0.metrics().num_workers()
        }

        pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
            self.0.spawn(task);
        }

        pub(crate) async fn yield_now(&self) {
            tokio::task::yield_now().await;
        }

        /// Tokio's timers may be off or paused, and tick too slowly for this.
        pub(crate) async fn nap(&self, length: Duration) {
            drop(self.0.spawn_blocking(move || std::thread::sleep(length)).await);
        }
    }
}

#[cfg(test)]
mod modelled {
    use std::time::Duration;

    use crate::Error;

    pub(crate) struct Tasks;

    impl Tasks {
        pub(crate) fn current() -> Result<Self, Error> {
            Ok(Self)
        }

        pub(crate) fn threads(&self) -> usize {
            3
        }

        pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
            shuttle::thread::spawn(|| shuttle::future::block_on(task));
        }

        pub(crate) async fn yield_now(&self) {
            shuttle::future::yield_now().await;
        }

        pub(crate) async fn nap(&self, _: Duration) {
            shuttle::future::yield_now().await;
        }
    }
}
