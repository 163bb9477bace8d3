//! Seeded input files.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;

pub fn write(path: &Path, contents: fn(&mut dyn Write, &mut Rng) -> io::Result<()>) -> Result<()> {
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        contents(&mut file, &mut Rng::with_seed(0))?;
        file.flush()
    });
    written.with_context(|| format!("cannot write {}", path.display()))
}

fn line(rng: &mut Rng) -> String {
    (0..rng.usize(10..70)).map(|_| if rng.u8(..6) == 0 { ' ' } else { rng.lowercase() }).chain(['\n']).collect()
}

pub fn lines(file: &mut dyn Write, rng: &mut Rng) -> io::Result<()> {
    (0..700_000).try_for_each(|_| file.write_all(line(rng).as_bytes()))
}

/// For `git fast-import`: commits that each change some lines in three of 50 files.
pub fn history(file: &mut dyn Write, rng: &mut Rng) -> io::Result<()> {
    let mut sources: Vec<Vec<_>> = (0..50).map(|_| (0..rng.usize(50..400)).map(|_| line(rng)).collect()).collect();
    for commit in 0..800 {
        writeln!(file, "commit refs/heads/main\ncommitter compare <> {commit} +0000\ndata 6\nChange")?;
        for _ in 0..3 {
            let index = rng.usize(..sources.len());
            let source = &mut sources[index];
            for _ in 0..5 {
                let changed = rng.usize(..source.len());
                source[changed] = line(rng);
            }
            let text = source.concat();
            writeln!(file, "M 644 inline part{}/file{index}\ndata {}\n{text}", index % 7, text.len())?;
        }
    }
    Ok(())
}
