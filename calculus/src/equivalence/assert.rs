//! Assertions for users' tests.

use super::{Comparison, Subject, Verdict};

impl Comparison {
    /// Asserts that the relation holds.
    ///
    /// # Panics
    ///
    /// Panics with the experiment if it does not, and with the bound if the search cannot tell.
    #[track_caller]
    pub fn assert(&self, left: impl Into<Subject>, right: impl Into<Subject>) {
        let verdict = self.compare(left, right);
        assert!(verdict == Verdict::Equivalent, "asked for {self}\n{verdict}");
    }
}

/// Asserts that two programs, scripts or explicit systems are strongly bisimilar.
///
/// A third argument is the [`Comparison`](crate::equivalence::Comparison) to start from. A search
/// that ends undecided fails the assertion.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Chan, assert_bisimilar, new, program, stop};
/// assert_bisimilar!(program(|_| new(|a: Chan<u8>| a.send(1))), program(|_| stop()));
/// ```
#[macro_export]
macro_rules! assert_bisimilar {
    ($left:expr, $right:expr $(,)?) => {
        $crate::assert_bisimilar!($left, $right, $crate::equivalence::Comparison::new())
    };
    ($left:expr, $right:expr, $comparison:expr $(,)?) => {
        $comparison.clone().weak(false).similar(false).assert($left, $right)
    };
}

/// Like [`assert_bisimilar!`], for weak bisimilarity.
#[macro_export]
macro_rules! assert_weakly_bisimilar {
    ($left:expr, $right:expr $(,)?) => {
        $crate::assert_weakly_bisimilar!($left, $right, $crate::equivalence::Comparison::new())
    };
    ($left:expr, $right:expr, $comparison:expr $(,)?) => {
        $comparison.clone().weak(true).similar(false).assert($left, $right)
    };
}
