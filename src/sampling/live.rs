//! The samples that are in use, by the addresses of their blocks.

use core::num::NonZeroU32;

use super::{Free, Sample, switch};
use crate::tables::Shards;

pub(super) static SAMPLES: Shards<Sample> = Shards::new();

/// The caller owns the block, and holds no lock. A sample that the kernel has no memory for ends at once.
#[inline]
pub(crate) fn keep(address: usize, sample: Sample, free: Free) {
    let Some(filter) = switch::filter() else { return sample.end(free) };
    match SAMPLES.insert(address, sample) {
        Ok(None) => filter.count(address, 1),
        // An older one came just as the profiler stopped, and nobody saw its block go.
        Ok(Some(unkept)) | Err(unkept) => unkept.end(free),
    }
}

/// Takes a block's sample out, if it has one that is wanted, so that another block may have the address.
#[inline]
fn lift_if(address: usize, is_wanted: impl Fn(&Sample) -> bool) -> Option<Sample> {
    let filter = switch::filter().filter(|filter| filter.may_be_a_sample(address))?;
    SAMPLES.remove_if(address, is_wanted).inspect(|_| filter.count(address, -1))
}

#[inline]
pub(crate) fn lift(address: usize) -> Option<Sample> {
    lift_if(address, |_| true)
}

pub(super) fn has_ticket(address: usize, ticket: NonZeroU32) -> bool {
    SAMPLES.with_value(address, |kept| kept.is_some_and(|kept| kept.ticket == Some(ticket)))
}

/// Puts `sample`, or nothing, in the place of a ticket. If that has gone with its block, the sample ends.
pub(super) fn redeem(address: usize, ticket: NonZeroU32, sample: Option<Sample>, free: Free) {
    let Some(mut sample) = sample else {
        lift_if(address, |kept| kept.ticket == Some(ticket));
        return;
    };
    SAMPLES.with_value(address, |kept| {
        if let Some(kept) = kept.filter(|kept| kept.ticket == Some(ticket)) {
            core::mem::swap(kept, &mut sample);
        }
    });
    sample.end(free);
}

/// Forgets every sample. None is a budget's.
#[cfg(feature = "profile")]
pub(super) fn clear(filter: &super::filter::Filter) {
    SAMPLES.remove_all(|_| true, |address, _| filter.count(address, -1));
}
