//! A contender's process that the driver watches, or talks to, while it runs.

use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::run::Figures;

/// Leads a process group, so that its children stop and go with it. Is killed when dropped.
pub struct Process {
    child: Child,
    output: BufReader<ChildStdout>,
    description: String,
}

impl Process {
    pub fn start(mut command: Command) -> Result<Self> {
        let description = format!("{command:?}");
        let child = command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.with_context(|| format!("cannot start {description}"))?;
        Ok(Self { output: BufReader::new(child.stdout.take().unwrap()), child, description })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a line.
    pub fn prompt(&mut self) -> Result<()> {
        let input = self.child.stdin.as_mut();
        input.and_then(|input| input.write_all(b"\n").ok()).with_context(|| format!("{} has ended", self.description))
    }

    /// What it prints until it says `done` or ends. `see` is shown each line as it comes.
    pub fn read(&mut self, mut see: impl FnMut(&str)) -> Result<Figures> {
        let mut text = String::new();
        for line in (&mut self.output).lines() {
            let line = line?;
            if line == "done" {
                return Ok(Figures(text));
            }
            see(&line);
            text.extend([&line, "\n"]);
        }
        let status = self.child.wait()?;
        ensure!(status.success(), "{} failed: {status}", self.description);
        Ok(Figures(text))
    }

    /// Waits until there is something to `read`, and returns false if there is nothing by `deadline`.
    pub fn has_output_by(&self, deadline: Instant) -> Result<bool> {
        let Some(left) = deadline.checked_duration_since(Instant::now()) else { return Ok(false) };
        if !self.output.buffer().is_empty() {
            return Ok(true);
        }
        let mut pipe = libc::pollfd { fd: self.output.get_ref().as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: the pointer is to one local.
        let ready = unsafe { libc::poll(&mut pipe, 1, left.as_micros().div_ceil(1000) as _) };
        ensure!(ready >= 0, "cannot wait for {}: {}", self.description, io::Error::last_os_error());
        Ok(ready > 0)
    }

    fn signal(&mut self, signal: libc::c_int) -> Result<()> {
        if let Some(status) = self.child.try_wait()? {
            bail!("{} ended early: {status}", self.description);
        }
        // SAFETY: the child has not been reaped, so the id is still that of its own group.
        let result = unsafe { libc::killpg(self.id() as libc::pid_t, signal) };
        ensure!(result == 0, "cannot signal {}: {}", self.description, io::Error::last_os_error());
        Ok(())
    }

    /// Stops it, and returns when all its threads are out of their system calls.
    pub fn freeze(&mut self) -> Result<()> {
        self.signal(libc::SIGSTOP)?;
        // SAFETY: `siginfo_t` is plain numbers. With `WNOWAIT`, a child that has ended is left for `Child` to reap.
        let result = unsafe {
            libc::waitid(
                libc::P_PID,
                self.id(),
                &mut std::mem::zeroed(),
                libc::WSTOPPED | libc::WEXITED | libc::WNOWAIT,
            )
        };
        ensure!(result == 0, "cannot wait for {}: {}", self.description, io::Error::last_os_error());
        Ok(())
    }

    pub fn thaw(&mut self) -> Result<()> {
        self.signal(libc::SIGCONT)
    }

    /// Ends its stdin, and returns what it then prints.
    pub fn finish(&mut self) -> Result<Figures> {
        self.thaw()?;
        drop(self.child.stdin.take());
        self.read(|_| ())
    }

    /// Its own, and those of the children that it has waited for.
    pub fn page_faults(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.id()))?;
        // The fields `minflt` and `cminflt`, counted from the end of the program's name.
        let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ').skip(7).take(2);
        Ok(fields.map(str::parse::<f64>).sum::<Result<_, _>>()?)
    }

    pub fn peak_mib(&self) -> Result<f64> {
        Figures::of_kernel(&fs::read_to_string(format!("/proc/{}/status", self.id()))?).mib("VmHWM")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.signal(libc::SIGKILL);
        let _ = self.child.wait();
    }
}

/// The kernel's sums over the mappings of a process that is alive.
pub struct Mappings(Figures);

impl Mappings {
    pub fn of(process: u32) -> Result<Self> {
        Ok(Self(Figures::of_kernel(&fs::read_to_string(format!("/proc/{process}/smaps_rollup"))?)))
    }

    pub fn mib(&self, field: &str) -> Result<f64> {
        self.0.mib(field)
    }
}

/// Calls `wait`, and also returns the most MiB that `process` was seen to have on huge pages meanwhile.
pub fn watch_huge_pages<T>(process: u32, wait: impl FnOnce() -> T) -> (T, f64) {
    /// A look walks the page tables, so it must be rare. The first come sooner, for the sake of short runs.
    const LONGEST_PAUSE: Duration = Duration::from_millis(230);
    let (waiting, ended) = mpsc::channel::<()>();
    let watch = move || {
        let (mut most, mut pause) = (0f64, Duration::from_millis(15));
        while ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
            most = most.max(Mappings::of(process).and_then(|sums| sums.mib("AnonHugePages")).unwrap_or(0.0));
            pause = LONGEST_PAUSE.min(2 * pause);
        }
        most
    };
    let watcher = thread::spawn(watch);
    let outcome = wait();
    drop(waiting);
    (outcome, watcher.join().unwrap())
}
