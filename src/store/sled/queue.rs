//! The queue's index in memory, built at start-up. It alone knows the leases, which end with the process.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::Timestamp;

use super::layout::Job;
use crate::store::backend::{Class, Lease, Standing};

#[derive(Default)]
pub struct Queue {
    jobs: BTreeMap<u64, Job>,
    /// Lane and place, to the job's id.
    lanes: BTreeMap<(String, u64), u64>,
    /// The jobs that are first in their lanes and not leased: whether background, when due, and id.
    ready: BTreeSet<(bool, Timestamp, u64)>,
    /// Owner and id, background jobs aside.
    owned: BTreeSet<(String, u64)>,
    leases: HashMap<u64, Holder>,
}

#[derive(Clone, Copy)]
pub struct Holder {
    token: u64,
    /// Whether its claim said that the job was stopped.
    pub knows_of_stop: bool,
}

impl Queue {
    /// Adds, changes or (with `None`) removes a job. A lease on it stays.
    pub fn set(&mut self, id: u64, job: Option<Job>) {
        if let Some(lane) = self.jobs.get(&id).map(|old| old.lane.clone()) {
            self.rearrange(&lane, |queue| queue.remove(id));
        }
        if let Some(job) = job {
            self.rearrange(&job.lane.clone(), |queue| queue.insert(id, job));
        }
    }

    /// Leases the job that has been due longest.
    pub fn lease_next(&mut self, background: bool, now: Timestamp, token: u64) -> Option<(Lease, bool)> {
        let (due, id) = self.next(background).filter(|&(due, _)| due <= now)?;
        let stopped = self.jobs.get(&id)?.stopped;
        self.ready.remove(&(background, due, id));
        self.leases.insert(id, Holder { token, knows_of_stop: stopped });
        Some((Lease { job: id, token }, stopped))
    }

    pub fn release(&mut self, id: u64) {
        self.leases.remove(&id);
        self.set(id, self.jobs.get(&id).cloned());
    }

    /// When the next job is due, and its id.
    pub fn next(&self, background: bool) -> Option<(Timestamp, u64)> {
        let mut ready = self.ready.range((background, Timestamp::MIN, 0)..=(background, Timestamp::MAX, u64::MAX));
        ready.next().map(|&(_, due, id)| (due, id))
    }

    /// The jobs that people wait for and that could be claimed, if they were not due after `time`.
    pub fn awaited_after(&self, time: Timestamp) -> impl Iterator<Item = (u64, &Job)> {
        let ready = self.ready.range((false, time, u64::MAX)..=(false, Timestamp::MAX, u64::MAX));
        ready.filter_map(|&(_, _, id)| Some((id, self.jobs.get(&id)?)))
    }

    pub fn held(&self, lease: &Lease) -> Option<(&Job, Holder)> {
        let holder = self.leases.get(&lease.job).filter(|holder| holder.token == lease.token)?;
        Some((self.jobs.get(&lease.job)?, *holder))
    }

    pub fn standing(&self, lease: &Lease) -> Standing {
        match self.held(lease) {
            Some((job, _)) if job.stopped => Standing::Stopped,
            Some(_) => Standing::Held,
            None => Standing::Lost,
        }
    }

    pub fn leased_under(&self, token: u64) -> Vec<u64> {
        self.leases.iter().filter(|(_, holder)| holder.token == token).map(|(&id, _)| id).collect()
    }

    /// The jobs of every lane that starts with `prefix`, lane by lane, in order.
    pub fn under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (u64, &'a Job)> {
        let from = self.lanes.range((prefix.to_owned(), 0)..);
        let ids = from.take_while(move |((lane, _), _)| lane.starts_with(prefix));
        ids.filter_map(|(_, &id)| Some((id, self.jobs.get(&id)?)))
    }

    pub fn in_lane(&self, lane: &str) -> usize {
        self.under(lane).take_while(|(_, job)| job.lane == lane).count()
    }

    pub fn of_class(&self, class: Class) -> usize {
        match class {
            Class::Background => self.jobs.len() - self.owned.len(),
            _ => self.owned.iter().filter(|(_, id)| self.is(*id, class)).count(),
        }
    }

    pub fn of_owner(&self, owner: &str) -> usize {
        self.owned_before(owner, u64::MAX).count()
    }

    pub fn questions_before(&self, id: u64) -> usize {
        let Some(job) = self.jobs.get(&id) else { return 0 };
        self.owned_before(&job.owner, id).filter(|&earlier| self.is(earlier, Class::Question)).count()
    }

    fn owned_before(&self, owner: &str, id: u64) -> impl Iterator<Item = u64> {
        self.owned.range((owner.to_owned(), 0)..(owner.to_owned(), id)).map(|&(_, id)| id)
    }

    fn is(&self, id: u64, class: Class) -> bool {
        self.jobs.get(&id).is_some_and(|job| job.class == class)
    }

    /// Keeps `ready` true across any change to a lane.
    fn rearrange(&mut self, lane: &str, change: impl FnOnce(&mut Self)) {
        if let Some(head) = self.ready_head(lane) {
            self.ready.remove(&head);
        }
        change(self);
        self.ready.extend(self.ready_head(lane));
    }

    fn ready_head(&self, lane: &str) -> Option<(bool, Timestamp, u64)> {
        let (id, job) =
            self.under(lane).next().filter(|(id, job)| job.lane == lane && !self.leases.contains_key(id))?;
        Some((job.class == Class::Background, job.due, id))
    }

    fn insert(&mut self, id: u64, job: Job) {
        self.lanes.insert((job.lane.clone(), job.place), id);
        if job.class != Class::Background {
            self.owned.insert((job.owner.clone(), id));
        }
        self.jobs.insert(id, job);
    }

    fn remove(&mut self, id: u64) {
        if let Some(job) = self.jobs.remove(&id) {
            self.lanes.remove(&(job.lane, job.place));
            self.owned.remove(&(job.owner, id));
        }
    }
}
