//! The bytes in use as a flame graph.

use std::io;

use inferno::flamegraph::{self, Options, color};

use super::{Location, Report};

/// inferno's input gives these a meaning, and names such as `[u8; 32]` hold them. Each travels as a
/// private-use character.
const STAND_INS: [(char, char); 2] = [(';', '\u{e000}'), (' ', '\u{e001}')];

const EMPTY: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" width="600" height="40"><text x="10" y="25">No sampled memory is in use.</text></svg>"#;

impl Report {
    pub(crate) fn flame_graph(&self) -> io::Result<String> {
        let names: Vec<_> = self.locations.iter().map(|location| self.folded(location)).collect();
        let lines: Vec<_> = (self.stacks.iter().filter(|(_, totals)| totals.in_use.bytes >= 1.0))
            .map(|(stack, totals)| {
                let names: Vec<_> = stack.iter().rev().map(|&location| &*names[location]).collect();
                let names = if names.is_empty() { "[unknown]".to_owned() } else { names.join(";") };
                format!("{names} {:.0}", totals.in_use.bytes)
            })
            .collect();
        draw(&lines)
    }

    /// A location's functions, outermost first.
    fn folded(&self, location: &Location) -> String {
        if !location.functions.is_empty() {
            return location
                .functions
                .iter()
                .rev()
                .map(|function| disguise(&function.name))
                .collect::<Vec<_>>()
                .join(";");
        }
        match location.object.map(|index| &self.objects[index]) {
            Some(object) => {
                let offset = location.address - object.addresses.start + object.file_offset;
                disguise(&format!("{}+{offset:#x}", object.path.rsplit('/').next().unwrap_or_default()))
            }
            None => format!("{:#x}", location.address),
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

fn draw(lines: &[String]) -> io::Result<String> {
    if lines.is_empty() {
        return Ok(EMPTY.to_owned());
    }
    let mut options = Options::default();
    options.title = "Heap in use".to_owned();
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
        let svg = draw(&[format!("main;{} 1000", disguise("<[u8; 32]></title><script>&\n 7"))]).unwrap();
        let title = "<title>&lt;[u8; 32]&gt;&lt;/title&gt;&lt;script&gt;&amp;\u{fffd} 7 (1,000 bytes, 100.00%)</title>";
        assert!(svg.contains(title), "{}", &svg[svg.find("<title>").unwrap()..]);
    }
}
