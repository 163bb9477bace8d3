//! The texts of the labels, each kept once and for ever, in a table of a fixed size.

use std::cell::UnsafeCell;
use std::hash::{DefaultHasher, Hasher};
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::TABLE;

/// Both trade what a program can tell apart against the size of the table, and of each report.
const MOST_LABELS: usize = 1024;
const MOST_BYTES: usize = 128;
const OVERFLOW: &str = "(overflow)";

/// Counts from zero: no label, the overflow label, and then the program's own in the order that they came.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LabelId(u16);

const FIRST_OWN: u16 = 2;

/// A length and its bytes. Written once, under the profiler's lock, before its id is published.
struct Text(UnsafeCell<(usize, [u8; MOST_BYTES])>);

// SAFETY: it never changes once another thread can have its id.
unsafe impl Sync for Text {}

static TEXTS: [Text; MOST_LABELS] = [const { Text(UnsafeCell::new((0, [0; MOST_BYTES]))) }; MOST_LABELS];
/// How many texts there are, and their ids by hash, with linear probing. Both change under the profiler's lock.
/// Release on each store and Acquire on each load, which publishes the text.
static COUNT: AtomicU16 = AtomicU16::new(0);
static INDEX: [AtomicU16; 2 * MOST_LABELS] = [const { AtomicU16::new(0) }; 2 * MOST_LABELS];

impl LabelId {
    pub(crate) const NONE: Self = Self(0);
    const OVERFLOW: Self = Self(1);

    /// Takes a lock only for a text that is new, and that there is room for.
    pub(crate) fn of(text: &str) -> Self {
        if text.is_empty() {
            return Self::NONE;
        }
        if text.len() > MOST_BYTES || text == OVERFLOW {
            return Self::OVERFLOW;
        }
        // First: a text that filled the table is then in the index.
        let is_full = usize::from(COUNT.load(Acquire)) == MOST_LABELS;
        find(text).unwrap_or_else(|_| if is_full { Self::OVERFLOW } else { add(text) })
    }

    /// Every label so far, in the order of their indexes.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..FIRST_OWN + COUNT.load(Acquire)).map(Self)
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::NONE => "",
            Self::OVERFLOW => OVERFLOW,
            // SAFETY: `add` copied a `str` there before anyone had this id.
            Self(id) => unsafe {
                let (len, bytes) = &*TEXTS[usize::from(id - FIRST_OWN)].0.get();
                std::str::from_utf8_unchecked(&bytes[..*len])
            },
        }
    }
}

/// The text's id, or else the empty slot for it. The index is never more than half full.
fn find(text: &str) -> Result<LabelId, &'static AtomicU16> {
    let mut hasher = DefaultHasher::new();
    hasher.write(text.as_bytes());
    let mut at = hasher.finish() as usize;
    loop {
        at %= INDEX.len();
        match LabelId(INDEX[at].load(Acquire)) {
            LabelId::NONE => return Err(&INDEX[at]),
            id if id.text() == text => return Ok(id),
            _ => at += 1,
        }
    }
}

#[cold]
fn add(text: &str) -> LabelId {
    let _alone = TABLE.lock();
    find(text).unwrap_or_else(|slot| {
        let count = COUNT.load(Acquire);
        let Some(Text(place)) = TEXTS.get(usize::from(count)) else { return LabelId::OVERFLOW };
        // SAFETY: nobody has this text's id yet, and we hold the lock.
        let (len, bytes) = unsafe { &mut *place.get() };
        bytes[..text.len()].copy_from_slice(text.as_bytes());
        *len = text.len();
        slot.store(FIRST_OWN + count, Release);
        COUNT.store(count + 1, Release);
        LabelId(FIRST_OWN + count)
    })
}

/// The label of a budget, which is looked up when the first sample needs it. Its id plus one, or zero before that.
/// Release and Acquire, which passes the text on.
#[cfg(feature = "budget")]
#[derive(Default)]
pub(crate) struct LazyLabel(AtomicU16);

#[cfg(feature = "budget")]
impl LazyLabel {
    /// `None` if the budget has no name, or should go by its parent's. Children are often one for each request, so they
    /// leave half of the table to other labels.
    pub(crate) fn get(&self, name: &str, is_child: bool) -> Option<LabelId> {
        let id = self.0.load(Acquire).checked_sub(1).map(LabelId).unwrap_or_else(|| {
            let has_room = usize::from(COUNT.load(Acquire)) < MOST_LABELS / 2 && name.len() <= MOST_BYTES;
            let id = if has_room || !is_child { LabelId::of(name) } else { find(name).unwrap_or(LabelId::NONE) };
            self.0.store(id.0 + 1, Release);
            id
        });
        (id != LabelId::NONE).then_some(id)
    }
}
