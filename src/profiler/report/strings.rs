//! A report's texts, each kept once. Their numbers are those of pprof's string table.

use std::fmt::{self, Display, Write};
use std::hash::{DefaultHasher, Hasher};
use std::ops::Index;

use crate::tables::hashed::Hashed;
use crate::tables::mapped::{Mapped, MappedVec, extend, push};

pub(super) type StringId = usize;

/// The format wants the empty string first.
pub(super) const EMPTY: StringId = 0;

/// Whole `str`s one after another, and where each ends.
struct Texts {
    bytes: MappedVec<u8>,
    ends: MappedVec<usize>,
}

impl Texts {
    fn get(&self, id: StringId) -> &[u8] {
        &self.bytes[id.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[id]]
    }

    fn hash(&self, id: StringId) -> u64 {
        let mut hasher = DefaultHasher::new();
        hasher.write(self.get(id));
        hasher.finish()
    }
}

impl Write for Texts {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        extend(&mut self.bytes, text.as_bytes()).ok_or(fmt::Error)
    }
}

pub(super) struct Strings {
    texts: Texts,
    index: Hashed<StringId>,
}

impl Strings {
    pub(super) fn new() -> Option<Self> {
        let texts = Texts { bytes: MappedVec::new_in(Mapped), ends: MappedVec::new_in(Mapped) };
        let mut strings = Self { texts, index: Hashed::new() };
        strings.add("")?;
        Some(strings)
    }

    pub(super) fn len(&self) -> usize {
        self.texts.ends.len()
    }

    /// Returns `None` if the kernel has no memory for it.
    pub(super) fn add(&mut self, text: impl Display) -> Option<StringId> {
        let Self { texts, index } = self;
        let (new, start) = (texts.ends.len(), texts.bytes.len());
        let mut keep = || {
            write!(texts, "{text}").ok()?;
            push(&mut texts.ends, texts.bytes.len())?;
            let hash = texts.hash(new);
            let known = index.find(hash, |&id| texts.get(id) == texts.get(new)).copied();
            known.or_else(|| index.insert(hash, new).ok().map(|()| new))
        };
        let id = keep();
        if id != Some(new) {
            texts.bytes.truncate(start);
            texts.ends.truncate(new);
        }
        id
    }
}

impl Index<StringId> for Strings {
    type Output = str;

    fn index(&self, id: StringId) -> &str {
        // SAFETY: each text is made of whole `str`s.
        unsafe { std::str::from_utf8_unchecked(self.texts.get(id)) }
    }
}
