//! What a comparison does for scripts alone.

use super::Comparison;
use crate::notation::{Literal, Script, Transitions};
use crate::proof::{Problem, Unproved};
use crate::theory::Bound;

impl Comparison {
    /// Like [`values`](Self::values), for values in the notation. The name `chan` stands for any
    /// channel, and every other name for the free channel of that name.
    pub fn literals(mut self, values: &[Literal]) -> Self {
        self.setting.values = Literal::offered(values);
        self
    }

    /// A [certificate](crate::proof) that `left` and `right` are bisimilar, for any number of inputs.
    /// [`certify`](crate::proof::certify) has accepted it.
    ///
    /// # Errors
    ///
    /// Fails if the search finds none within the bounds.
    pub fn prove(&self, left: &Script, right: &Script) -> Result<String, Unproved> {
        let (mut problem, meter) = (Problem::new([left, right], &self.setting, self.weak)?, self.meter());
        let mut smaller = self.budgets().filter(|&budget| budget < self.max_states);
        let found = smaller.find_map(|budget| problem.prove(budget, &meter).ok());
        found.map_or_else(|| problem.prove(self.max_states, &meter), Ok)
    }
}

impl Script {
    /// Its transitions, in the system and for the values of `comparison`.
    ///
    /// # Errors
    ///
    /// Fails if there are too many values to try.
    pub fn transitions(&self, comparison: &Comparison) -> Result<Transitions, Bound> {
        self.transitions_in(&comparison.setting)
    }
}
