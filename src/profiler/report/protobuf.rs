//! Writes protocol buffers without the heap.

use crate::tables::mapped::{Mapped, MappedVec, extend, push};

const VARINT: usize = 0;
const WITH_LENGTH: usize = 2;

/// Each method returns `None` if the kernel has no more memory.
pub(super) struct Encoder(pub(super) MappedVec<u8>);

impl Encoder {
    pub(super) fn new() -> Self {
        Self(MappedVec::new_in(Mapped))
    }

    pub(super) fn varint(&mut self, mut value: usize) -> Option<()> {
        while value >= 0x80 {
            push(&mut self.0, value as u8 | 0x80)?;
            value >>= 7;
        }
        push(&mut self.0, value as u8)
    }

    /// Writes each field that is not zero, which is what a missing one means.
    pub(super) fn numbers(&mut self, fields: &[(usize, usize)]) -> Option<()> {
        fields.iter().filter(|&&(_, value)| value != 0).try_for_each(|&(field, value)| {
            self.varint((field << 3) | VARINT)?;
            self.varint(value)
        })
    }

    /// A message, or a packed list.
    pub(super) fn nested(&mut self, field: usize, contents: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        self.varint((field << 3) | WITH_LENGTH)?;
        let start = self.0.len();
        contents(self)?;
        let len = self.0.len() - start;
        self.varint(len)?;
        self.0[start..].rotate_left(len);
        Some(())
    }

    /// A message that holds numbers alone.
    pub(super) fn record(&mut self, field: usize, fields: &[(usize, usize)]) -> Option<()> {
        self.nested(field, |out| out.numbers(fields))
    }

    pub(super) fn text(&mut self, field: usize, text: &str) -> Option<()> {
        self.nested(field, |out| extend(&mut out.0, text.as_bytes()))
    }
}
