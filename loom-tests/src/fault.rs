//! A fault that would end the process fails the model.

pub(crate) const HARDENED: bool = false;

#[derive(Debug)]
pub(crate) enum Fault {
    DoubleFree,
    ForeignPointer,
    InteriorPointer,
    WriteAfterFree,
    CorruptTag,
}

impl Fault {
    pub(crate) fn abort(self, address: usize) -> ! {
        panic!("{self:?} at {address:#x}")
    }
}

pub(crate) mod key {
    pub(crate) fn make() {}

    pub(crate) fn get() -> usize {
        0x9E37_79B9_7F4A_7C15
    }
}
