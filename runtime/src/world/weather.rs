//! What can befall the messages on a link: jitter, delay, loss, duplication and reordering.

use std::sync::Arc;
use std::time::Duration;

use super::{LinkId, World, nanoseconds};

#[derive(Clone, Default)]
pub(super) struct Weather {
    pub(super) jitter: u64,
    pub(super) delay: u64,
    pub(super) delay_ends: u64,
    /// The probability of each cause of loss, and when it ends.
    losses: Vec<(f64, u64)>,
    pub(super) duplication: f64,
    pub(super) reordering: f64,
    /// The most that a reordered message is late by.
    pub(super) held_back: u64,
}

impl Weather {
    pub(super) fn of_jitter(jitter: u64) -> Self {
        Self { jitter, ..Self::default() }
    }

    /// The probability that an attempt at `time` is lost.
    pub(super) fn loss_at(&self, time: u64) -> f64 {
        let lasting = self.losses.iter().filter(|&&(_, ends)| time < ends);
        lasting.map(|&(probability, _)| probability).reduce(|a, b| 1.0 - (1.0 - a) * (1.0 - b)).unwrap_or(0.0)
    }
}

impl World {
    /// Loses each attempt to send a message with `probability`, from now until the time `until`.
    ///
    /// Here and below, a change befalls only the messages that are sent after it, and a probability
    /// outside `0.0..=1.0` ends the run with an error.
    pub fn set_loss(&mut self, link: LinkId, probability: f64, until: Duration) {
        self.set_losses(link, &[(probability, until)]);
    }

    /// The same for independent causes of loss, each with its probability and its end.
    pub fn set_losses(&mut self, link: LinkId, losses: &[(f64, Duration)]) {
        if let Some(weather) = self.weather(link, "loss", 0.0, false) {
            weather.losses.clear();
        }
        for &(probability, until) in losses {
            if let Some(weather) = self.weather(link, "loss", probability, false) {
                weather.losses.push((probability, nanoseconds(until)));
            }
        }
    }

    /// Delivers each unordered message twice with `probability`.
    pub fn set_duplication(&mut self, link: LinkId, probability: f64) {
        if let Some(weather) = self.weather(link, "duplication", probability, false) {
            weather.duplication = probability;
        }
    }

    /// Holds each unordered message back with `probability`, for a time up to `most`.
    pub fn set_reordering(&mut self, link: LinkId, probability: f64, most: Duration) {
        if let Some(weather) = self.weather(link, "reordering", probability, false) {
            (weather.reordering, weather.held_back) = (probability, nanoseconds(most));
        }
    }

    /// Makes the link's latency longer by `delay` than it was when the link was made. A long message
    /// takes several round trips, and those that begin after the time `until` are no longer.
    pub fn set_delay(&mut self, link: LinkId, delay: Duration, until: Duration) {
        if let Some(weather) = self.weather(link, "delay", 0.0, !delay.is_zero()) {
            (weather.delay, weather.delay_ends) = (nanoseconds(delay), nanoseconds(until));
        }
    }

    /// Most links never have any weather, and get none for a change that changes nothing.
    fn weather(&mut self, link: LinkId, what: &str, probability: f64, needed: bool) -> Option<&mut Weather> {
        if !(0.0..=1.0).contains(&probability) {
            self.abort(format!("the probability of {what} is {probability}, but must be from 0 to 1"));
            return None;
        }
        let weather = &mut self.link_mut(link).weather;
        if needed || probability > 0.0 {
            weather.get_or_insert_default();
        }
        weather.as_mut().map(Arc::make_mut)
    }
}
