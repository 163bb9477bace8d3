//! The pprof format: the parts of its `profile.proto` that a heap profile uses, gzipped.

use std::io::{self, Write};
use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

use flate2::{Compression, Crc, write::GzEncoder};

use super::protobuf::Encoder;
use super::strings::StringId;
use super::{Report, caller};
use crate::config::store;
use crate::profiler::labels::LabelId;
use crate::tables::mapped::{Mapped, MappedVec, extend, filled, push};

/// The first four in the order of Go's heap profiles, which tools expect.
const SAMPLE_TYPES: [(&str, &str); 6] = [
    ("alloc_objects", "count"),
    ("alloc_space", "bytes"),
    ("inuse_objects", "count"),
    ("inuse_space", "bytes"),
    ("peak_objects", "count"),
    ("peak_space", "bytes"),
];

/// The fields of the message `Profile`. Those of the messages inside it are named where they are written.
const SAMPLE_TYPE: usize = 1;
const SAMPLE: usize = 2;
const MAPPING: usize = 3;
const LOCATION: usize = 4;
const FUNCTION: usize = 5;
const STRING: usize = 6;
const DROP_FRAMES: usize = 7;
const TIME_NANOS: usize = 9;
const PERIOD_TYPE: usize = 11;
const PERIOD: usize = 12;
const DEFAULT_SAMPLE_TYPE: usize = 14;

/// The room from which a file is compressed: several times what that takes of the heap, since others allocate meanwhile.
const COMPRESSION_BYTES: usize = 8 << 20;

struct Output(MappedVec<u8>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        extend(&mut self.0, bytes).map(|()| bytes.len()).ok_or(io::ErrorKind::OutOfMemory.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Ids start at one.
fn id(index: usize) -> usize {
    index + 1
}

impl Report {
    /// The process has `room_bytes` left below its limit. With few, this takes nothing of the heap but its result.
    pub(crate) fn pprof(mut self, room_bytes: usize) -> io::Result<Vec<u8>> {
        let file = if room_bytes < COMPRESSION_BYTES {
            self.stored_pprof().ok_or(io::ErrorKind::OutOfMemory)?
        } else {
            let mut gzip = GzEncoder::new(Output(MappedVec::new_in(Mapped)), Compression::default());
            gzip.write_all(&self.message().ok_or(io::ErrorKind::OutOfMemory)?)?;
            gzip.finish()?.0
        };
        let mut copy = Vec::new();
        copy.try_reserve_exact(file.len())?;
        copy.extend_from_slice(&file);
        Ok(copy)
    }

    /// As a gzip file whose blocks are stored as they are, since compressing takes the heap.
    pub(in crate::profiler) fn stored_pprof(mut self) -> Option<MappedVec<u8>> {
        const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
        const LAST_BLOCK: [u8; 5] = [1, 0, 0, 0xff, 0xff];
        let (message, mut file, mut sum) = (self.message()?, MappedVec::new_in(Mapped), Crc::new());
        sum.update(&message);
        extend(&mut file, &HEADER)?;
        for block in message.chunks(u16::MAX.into()) {
            let [low, high] = (block.len() as u16).to_le_bytes();
            extend(&mut file, &[0, low, high, !low, !high])?;
            extend(&mut file, block)?;
        }
        for end in [&LAST_BLOCK[..], &sum.sum().to_le_bytes(), &sum.amount().to_le_bytes()] {
            extend(&mut file, end)?;
        }
        Some(file)
    }

    fn message(&mut self) -> Option<MappedVec<u8>> {
        let mut out = Encoder::new();
        self.write_header(&mut out)?;
        let mut labels = MappedVec::new_in(Mapped);
        LabelId::all().try_for_each(|label| push(&mut labels, self.strings.add(label.text())?))?;
        let key = self.strings.add("label")?;
        let has_unnamed_calls = self.write_samples(&mut out, key, &labels)?;

        for (index, object) in self.objects.iter().enumerate() {
            let Range { start, end } = object.addresses;
            // Unless a mapping claims its functions, pprof looks for the file and names the addresses itself.
            let has_functions = usize::from(!has_unnamed_calls[index]);
            let (offset, path, build_id) = (object.file_offset, object.path, object.build_id);
            out.record(
                MAPPING,
                &[(1, id(index)), (2, start), (3, end), (4, offset), (5, path), (6, build_id), (7, has_functions)],
            )?;
        }
        for (index, function) in self.functions.iter().enumerate() {
            // pprof demangles a system name. Given one of Rust's, it would take `<Type as Trait>` for C++ and cut it out.
            let system_name = if self.strings[function.name].starts_with("_Z") { function.name } else { 0 };
            out.record(FUNCTION, &[(1, id(index)), (2, function.name), (3, system_name), (4, function.file)])?;
        }
        (0..self.strings.len()).try_for_each(|string| out.text(STRING, &self.strings[string]))?;
        Some(out.0)
    }

    fn write_header(&mut self, out: &mut Encoder) -> Option<()> {
        let types = SAMPLE_TYPES.map(|kind| (SAMPLE_TYPE, kind)).into_iter().chain([(PERIOD_TYPE, ("space", "bytes"))]);
        for (field, (name, unit)) in types {
            out.record(field, &[(1, self.strings.add(name)?), (2, self.strings.add(unit)?)])?;
        }
        out.numbers(&[
            (TIME_NANOS, SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as usize),
            (PERIOD, store::profile_interval()),
            (DEFAULT_SAMPLE_TYPE, self.strings.add("inuse_space")?),
            (DROP_FRAMES, self.strings.add(caller::HIDDEN_BY_PPROF)?),
        ])
    }

    /// Writes the samples and their locations, and returns for each object whether one of those has no name.
    fn write_samples(&self, out: &mut Encoder, key: StringId, labels: &[StringId]) -> Option<MappedVec<bool>> {
        // A location is a call and the innermost function that is shown of it.
        let location = |(call, functions): &(usize, Range<usize>)| {
            if functions.is_empty() { self.functions.len() + call } else { functions.start }
        };
        let mut used = filled(None, self.functions.len() + self.calls.len())?;
        for (calls, label, totals) in self.samples() {
            out.nested(SAMPLE, |out| {
                out.nested(1, |ids| {
                    calls.into_iter().try_for_each(|call| {
                        let index = location(&call);
                        used[index] = Some(call);
                        ids.varint(id(index))
                    })
                })?;
                let amounts = [totals.allocated, totals.in_use, totals.at_peak];
                let mut values = amounts.into_iter().flat_map(|amount| [amount.objects, amount.bytes]);
                out.nested(2, |list| values.try_for_each(|value| list.varint((value + 0.5) as usize)))?;
                if label == LabelId::NONE { Some(()) } else { out.record(3, &[(1, key), (2, labels[label.index()])]) }
            })?;
        }

        let mut has_unnamed_calls = filled(false, self.objects.len())?;
        for shown @ (call, functions) in used.iter().flatten() {
            let call = &self.calls[*call];
            if let Some(object) = call.object {
                has_unnamed_calls[object] |= functions.is_empty();
            }
            out.nested(LOCATION, |out| {
                out.numbers(&[(1, id(location(shown))), (2, call.object.map_or(0, id)), (3, call.address)])?;
                functions
                    .clone()
                    .try_for_each(|index| out.record(4, &[(1, id(index)), (2, self.functions[index].line as usize)]))
            })?;
        }
        Some(has_unnamed_calls)
    }
}
