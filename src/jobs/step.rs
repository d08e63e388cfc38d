//! The declaration of something that a job saves.

use std::{borrow::Cow, fmt::Display, marker::PhantomData};

/// A stored name, and the type of what is saved under it. Jobs that an earlier release saved must still resume, so
/// neither may change.
///
/// A step holds a fact: what happened, or what was decided. It never holds a right, which is asked for again.
pub struct Step<T> {
    pub(super) name: Cow<'static, str>,
    pub(super) format: u32,
    holds: PhantomData<fn() -> T>,
}

impl<T> Step<T> {
    pub const fn new(name: &'static str) -> Self {
        Self { name: Cow::Borrowed(name), format: 1, holds: PhantomData }
    }

    /// For a step that a release of format 1 must not pass over. Once it is saved, such a copy leaves the job alone.
    pub const fn of_format_2(name: &'static str) -> Self {
        Self { name: Cow::Borrowed(name), format: 2, holds: PhantomData }
    }

    /// For a step that a job takes once for each of several things.
    pub fn of(self, which: impl Display) -> Self {
        Self { name: format!("{} {which}", self.name).into(), ..self }
    }
}
