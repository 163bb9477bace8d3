//! What the kernel counts for this process. Nothing here allocates.

use std::fs::File;
use std::io::Read;

pub fn peak_mib() -> f64 {
    status_mib("VmHWM:")
}

fn status_mib(field: &str) -> f64 {
    let mut buffer = [0; 4096];
    let length = File::open("/proc/self/status").and_then(|mut file| file.read(&mut buffer));
    let text = std::str::from_utf8(&buffer[..length.expect("/proc is mounted")]).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}
