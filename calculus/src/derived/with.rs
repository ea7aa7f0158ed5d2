//! Clones for a closure.

/// A closure with its own clones of the names before it, which stay usable afterwards.
///
/// A continuation owns what it uses, so a channel that two of them use has to be cloned. A name
/// may be a reference, or a field such as `self.out`, which the closure then calls `out`.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Chan, Process, with};
/// /// Answers one ping, puts it back for the next server, and says so.
/// fn relay(ping: &Chan<u64>, log: &Chan<String>) -> Process {
///     ping.receive(with!(ping, log, move |n| ping.send(n + 1) | log.send(format!("saw {n}"))))
///         | log.send("waiting".to_owned())
/// }
/// ```
#[macro_export]
macro_rules! with {
    ($name:ident, $($rest:tt)+) => {{
        let $name = $name.clone();
        $crate::with!($($rest)+)
    }};
    ($owner:ident . $name:ident, $($rest:tt)+) => {{
        let $name = $owner.$name.clone();
        $crate::with!($($rest)+)
    }};
    ($owner:ident . $field:ident . $name:ident, $($rest:tt)+) => {{
        let $name = $owner.$field.$name.clone();
        $crate::with!($($rest)+)
    }};
    ($closure:expr $(,)?) => {
        $closure
    };
}
