//! Remembers the limits on the process, and says when they and their usage are read.

use std::time::Duration;

use super::Pressure;
use super::place::{Levels, MAX_LEVELS, Place};
use super::reader::{Names, Reader, pressure_of};
use crate::config::path::FixedPath;
use crate::os::process::job_limits;
use crate::stats::Headroom;

/// How long limits are trusted. Shorter notices a resized or moved container sooner, for more reads.
pub(super) const SURVEY_INTERVAL: Duration = Duration::from_secs(10);
/// How long no file is opened after a read was hindered. A program that is closing all of its descriptors then meets
/// few of ours, and a change of usage is seen that much later.
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Watcher {
    /// Put before every path; empty outside tests.
    root: FixedPath,
    place: Place,
    levels: Levels,
    /// Where a survey gathers them, off the stack.
    new_levels: Levels,
    /// None until a survey has succeeded.
    next_survey: Option<Duration>,
    paused_until: Duration,
    /// The answers while reading is hindered.
    last_pressure: Pressure,
    last_headroom: Option<Headroom>,
    reader: Reader,
}

impl Watcher {
    pub(super) const fn new() -> Self {
        Self {
            root: FixedPath::new(),
            place: Place::new(),
            levels: [None; MAX_LEVELS],
            new_levels: [None; MAX_LEVELS],
            next_survey: None,
            paused_until: Duration::ZERO,
            last_pressure: Pressure::Low,
            last_headroom: None,
            reader: Reader::new(),
        }
    }

    pub(super) fn set_root(&mut self, root: &[u8]) {
        self.root.clear().push(root);
        self.levels.fill(None);
        (self.place.is_found, self.next_survey, self.paused_until) = (false, None, Duration::ZERO);
    }

    /// The tightest limit that the last survey found.
    pub(super) fn limit(&self) -> Option<u64> {
        let jobs = job_limits().map(|job| job.limit as u64);
        self.levels.iter().flatten().map(|level| level.limit).chain(jobs).min()
    }

    /// Opens no file once a survey has found no limit.
    pub(super) fn pressure(&mut self, now: Duration) -> Pressure {
        if self.next_survey.is_none() || self.levels[0].is_some() {
            self.survey_if_due(now);
        }
        let read =
            |reader: &mut Reader, folder: &[u8], names: &Names, limit| Some(reader.pressure(folder, names, limit));
        let jobs = job_limits().map(|job| pressure_of(job.used as u64, job.used as u64, job.limit as u64));
        let pressure = self.unless_hindered(now, |it| it.read_levels(read).chain(jobs).max().unwrap_or(Pressure::Low));
        self.last_pressure = pressure.unwrap_or(self.last_pressure);
        self.last_pressure
    }

    pub(super) fn headroom(&mut self, now: Duration) -> Option<Headroom> {
        self.survey_if_due(now);
        let jobs = job_limits().map(|job| Headroom { limit_bytes: job.limit, used_bytes: job.used });
        let read = |it: &mut Self| it.read_levels(Reader::headroom).chain(jobs).min_by_key(Headroom::available_bytes);
        self.last_headroom = self.unless_hindered(now, read).unwrap_or(self.last_headroom);
        self.last_headroom
    }

    fn unless_hindered<T>(&mut self, now: Duration, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if now < self.paused_until {
            return None;
        }
        self.reader.was_hindered = false;
        let answer = read(self);
        if self.reader.was_hindered {
            self.paused_until = now + PAUSE;
            return None;
        }
        Some(answer)
    }

    /// Calls `read` with the folder and the limit of each cgroup that has one.
    fn read_levels<T>(&mut self, read: fn(&mut Reader, &[u8], &Names, u64) -> Option<T>) -> impl Iterator<Item = T> {
        let Self { levels, place, reader, .. } = self;
        let (folder, names) = (place.folder.as_bytes(), place.names());
        levels.iter().flatten().filter_map(move |level| read(reader, folder.get(..level.path_len)?, names, level.limit))
    }

    /// Reads the limits again, unless they are recent. What it knew stays if `/proc` has gone, as after `chroot`, or if
    /// it is hindered.
    pub(super) fn survey_if_due(&mut self, now: Duration) {
        if self.next_survey.is_none_or(|due| now >= due) && self.unless_hindered(now, Self::survey).is_some() {
            self.next_survey = Some(now + SURVEY_INTERVAL);
        }
    }

    fn survey(&mut self) {
        let Self { root, place, levels, new_levels, next_survey, reader, .. } = self;
        if place.follow_process(reader, root.as_bytes()).is_none() {
            return;
        }
        if !place.is_found {
            levels.fill(None);
            // So that, if this is hindered, the lack of limits is not taken for an answer.
            *next_survey = None;
            place.find_folder(reader, root.as_bytes());
        }
        new_levels.fill(None);
        place.read_limits(reader, new_levels);
        if !reader.was_hindered {
            *levels = *new_levels;
        }
    }
}
