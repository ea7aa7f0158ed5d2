//! Seeded random numbers. Ranges are derived here, so that a seed means the same in every release.

use rand::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

pub(crate) struct Dice {
    generator: Xoshiro256PlusPlus,
    /// What to start again from at the next draw. Most never comes.
    restart: Option<[u64; 4]>,
}

impl Dice {
    /// The streams of one seed do not overlap.
    pub(crate) fn new(seed: u64, stream: u32) -> Self {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
        (0..stream).for_each(|_| generator.long_jump());
        Self { generator, restart: None }
    }

    /// Makes the draws from now on depend on `words` alone.
    #[inline]
    pub(super) fn restart(&mut self, words: [u64; 4]) {
        self.restart = Some(words);
    }

    #[inline]
    fn next(&mut self) -> u64 {
        if let Some(words) = self.restart.take() {
            let stir = |seed: u64, word: u64| SplitMix64::seed_from_u64(seed ^ word).next_u64();
            self.generator = Xoshiro256PlusPlus::seed_from_u64(words.into_iter().fold(0, stir));
        }
        self.generator.next_u64()
    }

    #[inline]
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.next()) * u128::from(bound)) >> 64) as u64
    }

    /// Draws nothing for a probability of zero, so that an unused fault shifts no other draw.
    pub(crate) fn happens(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.fraction() < probability
    }

    pub(crate) fn fraction(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }
}
