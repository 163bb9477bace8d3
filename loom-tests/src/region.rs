//! The region manager's lock-free parts.

#[allow(dead_code, reason = "the models need only a few kinds")]
#[path = "../../src/region/entry.rs"]
pub(crate) mod entry;

loom::lazy_static! {
    pub(crate) static ref WORK: crate::sync::Signal = crate::sync::Signal::new();
}
