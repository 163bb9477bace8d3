//! The bytes in use as a flame graph.

use std::io;
use std::ops::Range;

use inferno::flamegraph::{self, Options, color};

use super::Report;
use crate::profiler::estimate::Totals;

/// inferno's input gives these a meaning, and names such as `[u8; 32]` hold them. Each travels as a
/// private-use character.
const STAND_INS: [(char, char); 2] = [(';', '\u{e000}'), (' ', '\u{e001}')];

const EMPTY: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" width="600" height="40"><text x="10" y="25">No sampled memory is in use.</text></svg>"#;

/// Bounds on what drawing takes of the heap, where a refusal would abort: at all, for each frame of each stack, for each
/// frame that is drawn, and for each byte of either's name. They allow for buffers that double, and for the copies.
const LEAST_BYTES: usize = 2 << 20;
const BYTES_PER_FRAME: usize = 64;
const BYTES_PER_DRAWN_FRAME: usize = 3 << 10;
const BYTES_PER_NAME_BYTE: usize = 4;
const BYTES_PER_DRAWN_NAME_BYTE: usize = 16;

impl Report {
    /// The process has `room_bytes` left below its limit.
    pub(crate) fn flame_graph(self, room_bytes: usize) -> io::Result<String> {
        self.draw_within("Heap in use", |totals| totals.in_use.bytes, room_bytes)
    }

    pub(crate) fn peak_flame_graph(self, room_bytes: usize) -> io::Result<String> {
        self.draw_within("Heap at its peak", |totals| totals.at_peak.bytes, room_bytes)
    }

    fn draw_within(&self, title: &str, bytes: fn(&Totals) -> f64, room_bytes: usize) -> io::Result<String> {
        // Other threads go on meanwhile.
        let fits = |needed| (LEAST_BYTES + needed <= room_bytes / 2).then_some(()).ok_or(io::ErrorKind::OutOfMemory);
        let calls = self.samples().filter(|(.., totals)| bytes(totals) >= 1.0).flat_map(|(calls, ..)| calls);
        let names = |shown: Range<usize>| self.functions[shown].iter().map(|it| self.strings[it.name].len());
        let for_call = |(_, shown)| names(shown).chain([0]).map(|len| BYTES_PER_FRAME + BYTES_PER_NAME_BYTE * len);
        let for_lines: usize = calls.flat_map(for_call).sum();
        fits(for_lines)?;

        let mut lines = self.folded_stacks(bytes);
        lines.sort_unstable();
        // What a line shares with the one before is drawn once.
        let for_drawing = lines.iter().scan("", |before, line| {
            let shared = line.bytes().zip(std::mem::replace(before, line).bytes()).take_while(|(a, b)| a == b).count();
            let rest = &line.as_bytes()[shared..];
            Some(
                BYTES_PER_DRAWN_FRAME * rest.split(|&byte| byte == b';').count()
                    + BYTES_PER_DRAWN_NAME_BYTE * rest.len(),
            )
        });
        fits(for_lines + for_drawing.sum::<usize>())?;
        draw(title, &lines)
    }

    /// A line for each stack, outermost frame first. A label is a frame outside them all.
    fn folded_stacks(&self, bytes: fn(&Totals) -> f64) -> Vec<String> {
        let samples = self.samples().filter(|(.., totals)| bytes(totals) >= 1.0);
        let lines = samples.map(|(calls, label, totals)| {
            let label =
                Some(label.text()).filter(|text| !text.is_empty()).map(|text| disguise(&format!("label \"{text}\"")));
            let names: Vec<_> =
                label.into_iter().chain(calls.rev().map(|(call, shown)| self.folded(call, shown))).collect();
            let names = if names.is_empty() { "[unknown]".to_owned() } else { names.join(";") };
            format!("{names} {:.0}", bytes(&totals))
        });
        lines.collect()
    }

    /// The functions to show of a call, outermost first.
    fn folded(&self, call: usize, shown: Range<usize>) -> String {
        if !shown.is_empty() {
            let names = self.functions[shown].iter().rev().map(|function| disguise(&self.strings[function.name]));
            return names.collect::<Vec<_>>().join(";");
        }
        let call = &self.calls[call];
        match call.object.map(|index| &self.objects[index]) {
            Some(object) => {
                let offset = call.address - object.addresses.start + object.file_offset;
                disguise(&format!("{}+{offset:#x}", self.strings[object.path].rsplit('/').next().unwrap_or_default()))
            }
            None => format!("{:#x}", call.address),
        }
    }
}

fn disguise(name: &str) -> String {
    let disguise = |letter: char| match STAND_INS.iter().find(|(real, _)| *real == letter) {
        Some(&(_, stand_in)) => stand_in,
        // XML has no way to write these.
        None if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') => char::REPLACEMENT_CHARACTER,
        None => letter,
    };
    name.chars().map(disguise).collect()
}

fn draw(title: &str, lines: &[String]) -> io::Result<String> {
    if lines.is_empty() {
        return Ok(EMPTY.to_owned());
    }
    let mut options = Options::default();
    options.title = title.to_owned();
    options.count_name = "bytes".to_owned();
    options.colors = color::Palette::Basic(color::BasicPalette::Mem);
    options.deterministic = true;
    options.text_truncate_direction = flamegraph::TextTruncateDirection::Right;
    let mut svg = Vec::new();
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), &mut svg)?;
    let reveal = |letter| STAND_INS.iter().find(|(_, stand_in)| *stand_in == letter).map_or(letter, |&(real, _)| real);
    Ok(String::from_utf8_lossy(&svg).chars().map(reveal).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_whole_and_stay_text() {
        let svg = draw("", &[format!("main;{} 1000", disguise("<[u8; 32]></title><script>&\n 7"))]).unwrap();
        let title = "<title>&lt;[u8; 32]&gt;&lt;/title&gt;&lt;script&gt;&amp;\u{fffd} 7 (1,000 bytes, 100.00%)</title>";
        assert!(svg.contains(title), "{}", &svg[svg.find("<title>").unwrap()..]);
    }
}
