//! The pprof format: the parts of its `profile.proto` that a heap profile uses, gzipped.

use std::collections::HashMap;
use std::hash::Hash;
use std::io::{self, Write};
use std::time::UNIX_EPOCH;

use flate2::{Compression, write::GzEncoder};
use prost::Message;

use super::Report;
use crate::profiler::sampler::INTERVAL;

/// In the order of Go's heap profiles, which tools expect.
const SAMPLE_TYPES: [(&str, &str); 4] =
    [("alloc_objects", "count"), ("alloc_space", "bytes"), ("inuse_objects", "count"), ("inuse_space", "bytes")];

#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    mappings: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    strings: Vec<String>,
    #[prost(uint64, tag = "9")]
    time_nanos: u64,
    #[prost(message, optional, tag = "11")]
    period_type: Option<ValueType>,
    #[prost(uint64, tag = "12")]
    period: u64,
    #[prost(uint64, tag = "14")]
    default_sample_type: u64,
}

#[derive(Message)]
struct ValueType {
    #[prost(uint64, tag = "1")]
    name: u64,
    #[prost(uint64, tag = "2")]
    unit: u64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    location_ids: Vec<u64>,
    #[prost(int64, repeated, tag = "2")]
    values: Vec<i64>,
}

#[derive(Message)]
struct Mapping {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    start: u64,
    #[prost(uint64, tag = "3")]
    end: u64,
    #[prost(uint64, tag = "4")]
    file_offset: u64,
    #[prost(uint64, tag = "5")]
    path: u64,
    /// Unless this is set, pprof looks for the file and names the addresses itself.
    #[prost(bool, tag = "7")]
    has_functions: bool,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    mapping_id: u64,
    #[prost(uint64, tag = "3")]
    address: u64,
    #[prost(message, repeated, tag = "4")]
    lines: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function_id: u64,
    #[prost(uint32, tag = "2")]
    line: u32,
}

/// It has no `system_name`, or pprof would take Rust's `<Type as Trait>` for C++ and cut it out.
#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    name: u64,
    #[prost(uint64, tag = "4")]
    file: u64,
}

/// Numbers distinct values from zero, in the order that they first come.
#[derive(Default)]
struct Numbered<T> {
    numbers: HashMap<T, usize>,
    values: Vec<T>,
}

impl<T: Copy + Eq + Hash> Numbered<T> {
    fn number(&mut self, value: T) -> u64 {
        *self.numbers.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() - 1
        }) as u64
    }
}

/// Ids start at one.
fn id(index: usize) -> u64 {
    index as u64 + 1
}

impl Report {
    pub(crate) fn pprof(&self) -> io::Result<Vec<u8>> {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
        gzip.write_all(&self.message().encode_to_vec())?;
        gzip.finish()
    }

    fn message(&self) -> Profile {
        let mut strings = Numbered::default();
        // The format wants the empty string first.
        strings.number("");
        let mut value_type = |(name, unit)| ValueType { name: strings.number(name), unit: strings.number(unit) };
        let sample_types = SAMPLE_TYPES.map(&mut value_type).into();
        let period_type = Some(value_type(("space", "bytes")));

        let samples = self.stacks.iter().map(|(stack, totals)| Sample {
            location_ids: stack.iter().copied().map(id).collect(),
            values: [totals.allocated.objects, totals.allocated.bytes, totals.in_use.objects, totals.in_use.bytes]
                .map(|value| value.round() as i64)
                .into(),
        });

        let mappings = self.objects.iter().enumerate().map(|(index, object)| Mapping {
            id: id(index),
            start: object.addresses.start as u64,
            end: object.addresses.end as u64,
            file_offset: object.file_offset as u64,
            path: strings.number(&object.path),
            has_functions: self.locations.iter().any(|at| at.object == Some(index) && !at.functions.is_empty()),
        });
        let mappings = mappings.collect();

        let mut functions = Numbered::default();
        let locations = self.locations.iter().enumerate().map(|(index, location)| Location {
            id: id(index),
            mapping_id: location.object.map_or(0, id),
            address: location.address as u64,
            lines: (location.functions.iter())
                .map(|function| Line {
                    function_id: 1 + functions.number((strings.number(&function.name), strings.number(&function.file))),
                    line: function.line,
                })
                .collect(),
        });
        let locations = locations.collect();
        let functions = functions.values.iter().enumerate();

        Profile {
            sample_types,
            samples: samples.collect(),
            mappings,
            locations,
            functions: functions.map(|(index, &(name, file))| Function { id: id(index), name, file }).collect(),
            time_nanos: self.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64,
            period_type,
            period: INTERVAL as u64,
            default_sample_type: strings.number("inuse_space"),
            strings: strings.values.into_iter().map(str::to_owned).collect(),
        }
    }
}
