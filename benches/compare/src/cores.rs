//! Moving the calling thread from core to core.

use std::{io, mem};

use anyhow::{Result, ensure};

/// The cores that the thread may use. When this is dropped, it may use them all again.
pub struct Cores(libc::cpu_set_t);

impl Cores {
    pub fn allowed() -> Result<Self> {
        // SAFETY: a set is plain bits, and the call writes no more than its size.
        unsafe {
            let mut set = mem::zeroed();
            let result = libc::sched_getaffinity(0, size_of_val(&set), &mut set);
            ensure!(result == 0, "cannot read the affinity: {}", io::Error::last_os_error());
            Ok(Self(set))
        }
    }

    /// Keeps the thread on one of them, counting round and round.
    pub fn move_to(&self, number: usize) -> Result<()> {
        // SAFETY: a set is plain bits, and each index is below its size.
        unsafe {
            let cores = (0..libc::CPU_SETSIZE as usize).filter(|&core| libc::CPU_ISSET(core, &self.0));
            let mut one = mem::zeroed();
            libc::CPU_SET(cores.cycle().nth(number).unwrap(), &mut one);
            set_affinity(&one)
        }
    }
}

impl Drop for Cores {
    fn drop(&mut self) {
        let _ = set_affinity(&self.0);
    }
}

fn set_affinity(set: &libc::cpu_set_t) -> Result<()> {
    // SAFETY: the call only reads the set.
    let result = unsafe { libc::sched_setaffinity(0, size_of_val(set), set) };
    ensure!(result == 0, "cannot set the affinity: {}", io::Error::last_os_error());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_contenders_inherit_all_cores_again() {
        // SAFETY: counting only reads the set.
        let count = || unsafe { libc::CPU_COUNT(&Cores::allowed().unwrap().0) };
        let (before, cores) = (count(), Cores::allowed().unwrap());
        cores.move_to(5).unwrap();
        assert_eq!(count(), 1);
        drop(cores);
        assert_eq!(count(), before);
    }
}
