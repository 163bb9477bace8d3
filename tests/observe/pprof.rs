//! Reads a pprof file, with another implementation of protocol buffers than the one that wrote it.

use std::io::Read;

use prost::Message;

use crate::support::assert_near;

/// The fields of pprof's `profile.proto` that the cases read.
#[derive(Message)]
pub struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<Numbers>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    pub mappings: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    pub locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Numbers>,
    #[prost(string, repeated, tag = "6")]
    pub strings: Vec<String>,
    #[prost(uint64, tag = "12")]
    pub period: u64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    locations: Vec<u64>,
    #[prost(uint64, repeated, tag = "2")]
    values: Vec<u64>,
    #[prost(message, repeated, tag = "3")]
    labels: Vec<Numbers>,
}

#[derive(Message)]
pub struct Mapping {
    #[prost(uint64, tag = "1")]
    pub id: u64,
    #[prost(uint64, tag = "6")]
    pub build_id: u64,
    #[prost(bool, tag = "7")]
    pub has_functions: bool,
}

#[derive(Message)]
pub struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    pub mapping: u64,
    #[prost(message, repeated, tag = "4")]
    pub lines: Vec<Numbers>,
}

/// Any message whose first two fields are numbers.
#[derive(Message)]
pub struct Numbers {
    #[prost(uint64, tag = "1")]
    first: u64,
    #[prost(uint64, tag = "2")]
    second: u64,
}

impl Profile {
    pub fn now() -> Self {
        Self::of(&avalloc::profile::pprof().unwrap())
    }

    pub fn of(gzipped: &[u8]) -> Self {
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(gzipped).read_to_end(&mut bytes).unwrap();
        Self::decode(&bytes[..]).unwrap()
    }

    fn string(&self, index: u64) -> &str {
        &self.strings[index as usize]
    }

    fn sum(&self, kind: &str, counts: impl Fn(&Sample) -> bool) -> usize {
        let column = self.sample_types.iter().position(|found| self.string(found.first) == kind).unwrap();
        self.samples.iter().filter(|sample| counts(sample)).map(|sample| sample.values[column] as usize).sum()
    }

    fn innermost(&self, sample: &Sample) -> Option<&str> {
        let location = self.locations.iter().find(|location| Some(&location.id) == sample.locations.first())?;
        let line = location.lines.first()?;
        Some(self.string(self.functions.iter().find(|function| function.first == line.first).unwrap().second))
    }

    /// What `pprof -top` calls flat: the values of the stacks that end in this function.
    pub fn get(&self, function: &str, kind: &str) -> usize {
        self.sum(kind, |sample| self.innermost(sample).is_some_and(|name| name.ends_with(function)))
    }

    /// The flat value of each distinct name that ends so.
    pub fn rows(&self, end: &str, kind: &str) -> Vec<usize> {
        let names = self.samples.iter().filter_map(|sample| self.innermost(sample)).filter(|name| name.ends_with(end));
        let names: std::collections::BTreeSet<_> = names.collect();
        names.into_iter().map(|name| self.sum(kind, |sample| self.innermost(sample) == Some(name))).collect()
    }

    /// The margin is over four standard deviations from 400 MiB up.
    #[track_caller]
    pub fn assert(&self, function: &str, kind: &str, expected: usize) {
        assert_near(self.get(function, kind), expected, expected * 15 / 100);
    }

    /// What `pprof -tagfocus=label=TEXT` keeps.
    pub fn labelled(&self, text: &str, kind: &str) -> usize {
        let is_it = |label: &Numbers| (self.string(label.first), self.string(label.second)) == ("label", text);
        self.sum(kind, |sample| sample.labels.iter().any(is_it))
    }
}
