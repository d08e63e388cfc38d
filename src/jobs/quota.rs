//! The line for a quota of questions: so many in any minute, with people taking turns.
//!
//! A ticket is for the round after its owner's last one, or after the round being served. So someone who
//! queues twenty questions holds up a colleague by one.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::{
    model::UserId,
    store::{QuotaQueue, Ticket, Window},
};

/// A second over the minute, since a request arrives a little after it is counted.
const WINDOW: SignedDuration = SignedDuration::from_secs(61);
/// Events this close together share an entry, which bounds the window's size whatever the limit.
const GRAIN_MS: i64 = 250;
/// A waiting job looks at its place this often.
const LOOK_AGAIN: Duration = Duration::from_secs(10);
/// A ticket whose job has not come this long after its turn is dropped, so that it cannot block the line.
const NO_SHOW: SignedDuration = SignedDuration::from_secs(30);

#[derive(Debug, PartialEq, Eq)]
pub enum Turn {
    Go,
    /// Place 1 is next.
    Wait {
        place: usize,
        again_in: Duration,
    },
}

impl QuotaQueue {
    pub fn take_turn(&mut self, job: &str, person: &UserId, per_minute: u32, now: Timestamp) -> Turn {
        if let Some(place) = self.queue(job, person, per_minute, now) {
            let again_in = self.spent.until_freed(place, now).map_or(LOOK_AGAIN, |due| due.min(LOOK_AGAIN));
            return Turn::Wait { place, again_in };
        }
        self.round =
            self.waiting.iter().filter(|ticket| ticket.job == job).fold(self.round, |round, t| round.max(t.round));
        self.leave(job);
        self.spent.add(now);
        Turn::Go
    }

    /// Joins the line without spending anything. Gives the job's place, or `None` if it need not wait.
    pub fn queue(&mut self, job: &str, person: &UserId, per_minute: u32, now: Timestamp) -> Option<usize> {
        for called in self.waiting.iter_mut().filter_map(|ticket| ticket.called.as_mut()) {
            *called = now.min(*called);
        }
        self.waiting.retain(|t| t.job == job || t.called.is_none_or(|called| now.duration_since(called) < NO_SHOW));
        let index = self.waiting.iter().position(|ticket| ticket.job == job).unwrap_or_else(|| self.join(job, person));
        let free = self.spent.free(per_minute, now);
        for ticket in self.waiting.iter_mut().take(free) {
            ticket.called.get_or_insert(now);
        }
        index.checked_sub(free).map(|ahead| ahead + 1)
    }

    pub fn leave(&mut self, job: &str) {
        self.waiting.retain(|ticket| ticket.job != job);
    }

    fn join(&mut self, job: &str, person: &UserId) -> usize {
        let own = self.waiting.iter().filter(|ticket| ticket.person == *person).map(|ticket| ticket.round);
        let round = own.fold(self.round, u64::max) + 1;
        let index = self.waiting.partition_point(|ticket| ticket.round <= round);
        self.waiting.insert(index, Ticket { job: job.to_owned(), person: person.clone(), round, called: None });
        index
    }
}

/// Counts over any minute. A token bucket would let twice the limit through.
impl Window {
    /// Counts one more if the limit allows it.
    pub fn try_add(&mut self, limit: u32, now: Timestamp) -> bool {
        let allowed = self.free(limit, now) > 0;
        if allowed {
            self.add(now);
        }
        allowed
    }

    fn free(&mut self, limit: u32, now: Timestamp) -> usize {
        // What seems to lie ahead was counted before the clock was put back, and is taken to have happened just now.
        self.0.iter_mut().for_each(|(at, _)| *at = now.min(*at));
        self.0.retain(|(at, _)| now.duration_since(*at) < WINDOW);
        limit.saturating_sub(self.0.iter().map(|(_, count)| count).sum()) as usize
    }

    fn add(&mut self, now: Timestamp) {
        match self.0.last_mut() {
            Some((at, count)) if at.as_millisecond() / GRAIN_MS >= now.as_millisecond() / GRAIN_MS => {
                (*at, *count) = (now.max(*at), *count + 1);
            }
            _ => self.0.push((now, 1)),
        }
    }

    /// How long until `wanted` of those counted have left the window.
    fn until_freed(&self, wanted: usize, now: Timestamp) -> Option<Duration> {
        let mut freed = 0;
        let (at, _) = self.0.iter().find(|(_, count)| {
            freed += *count as usize;
            freed >= wanted
        })?;
        (WINDOW - now.duration_since(*at)).try_into().ok()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn at(millis: i64) -> Timestamp {
        Timestamp::from_millisecond(1_800_000_000_000 + millis).unwrap()
    }

    /// The job's first letter is its person.
    fn ask(line: &mut QuotaQueue, job: &str, per_minute: u32, millis: i64) -> Option<usize> {
        match line.take_turn(job, &job[..1].into(), per_minute, at(millis)) {
            Turn::Go => None,
            Turn::Wait { place, .. } => Some(place),
        }
    }

    #[test]
    fn people_take_turns_and_see_their_place() {
        let mut line = QuotaQueue::default();
        let places = ["a1", "a2", "a3", "a4", "b1", "c1", "b2"].map(|job| ask(&mut line, job, 1, 0));
        assert_eq!(places, [None, Some(1), Some(2), Some(3), Some(2), Some(3), Some(5)]);
        assert_eq!(ask(&mut line, "b1", 1, 61_000), Some(1), "nobody jumps the line by coming back first");
        assert_eq!(ask(&mut line, "a2", 1, 61_000), None);
    }

    #[test]
    fn someone_who_keeps_asking_starves_nobody() {
        let mut line = QuotaQueue::default();
        for job in ["a1", "b1", "a2", "a3"] {
            ask(&mut line, job, 1, 0);
        }
        assert_eq!(ask(&mut line, "b1", 1, 61_000), None);
        assert_eq!(ask(&mut line, "b2", 1, 61_000), Some(3));
    }

    #[test]
    fn a_ticket_that_is_given_back_or_never_collected_blocks_nobody() {
        let mut line = QuotaQueue::default();
        for job in ["a1", "b1", "c1", "d1"] {
            ask(&mut line, job, 1, 0);
        }
        line.leave("b1");
        assert_eq!(ask(&mut line, "d1", 1, 61_000), Some(1));
        assert_eq!(ask(&mut line, "d1", 1, 91_000), None);
    }

    #[test]
    fn a_clock_that_is_put_back_costs_a_minute_at_most() {
        let mut line = QuotaQueue::default();
        assert_eq!(ask(&mut line, "a1", 2, 3_600_000), None);
        line.queue("gone", &"g".into(), 2, at(3_600_000));
        assert_eq!(ask(&mut line, "b1", 2, 0), Some(1));
        assert_eq!([ask(&mut line, "b1", 2, 61_000), ask(&mut line, "c1", 2, 61_000)], [None, None]);
    }

    #[test]
    fn no_minute_holds_more_than_the_quota_and_everyone_is_served() {
        let mut dice = StdRng::seed_from_u64(7);
        for per_minute in [1, 2, 5, 20] {
            let mut line = QuotaQueue::default();
            let job = |n: usize| format!("{}{n}", ["a", "b", "c"][n % 3]);
            let mut due: Vec<_> = (0..60).map(|n| (dice.random_range(0..200_000), job(n))).collect();
            let mut sent = Vec::new();
            while let Some(next) = (0..due.len()).min_by_key(|&index| due[index].0) {
                let (now, job) = due.swap_remove(next);
                match line.take_turn(&job, &job[..1].into(), per_minute, at(now)) {
                    Turn::Go => sent.push(now),
                    Turn::Wait { again_in, .. } => due.push((now + again_in.as_millis() as i64, job)),
                }
            }
            assert_eq!(sent.len(), 60);
            assert!(sent.windows(per_minute as usize + 1).all(|run| run[run.len() - 1] - run[0] > 60_000));
        }
    }
}
