//! Values as people type them. Each parser returns `None` for what is bad or ambiguous.

use std::time::Duration;

use super::path::FixedPath;
use super::{Allocator, Reclaimer, Source};

const QUOTES: [(&str, &str); 4] = [("\"", "\""), ("'", "'"), ("“", "”"), ("‘", "’")];
/// Besides ASCII's: no-break spaces, a zero-width space and a byte-order mark.
const PASTED_SPACES: [&str; 4] = ["\u{a0}", "\u{202f}", "\u{200b}", "\u{feff}"];

/// More digits after the point than this could overflow the arithmetic.
const MAX_DECIMALS: u32 = 18;

/// What `AVALLOC_GUARD=on` means: trades how soon a bug is found against system calls.
const USUAL_GUARD_INTERVAL: usize = 32 << 20;

const SECOND: u64 = 1_000_000_000;
const NANOSECONDS_IN: [(&[&str], u64); 6] = [
    (&["ns"], 1),
    (&["us", "µs", "μs"], 1_000),
    (&["ms", "msec", "millisecond", "milliseconds"], 1_000_000),
    (&["s", "sec", "secs", "second", "seconds"], SECOND),
    (&["m", "min", "mins", "minute", "minutes"], 60 * SECOND),
    (&["h", "hr", "hour", "hours"], 3600 * SECOND),
];
const BYTES_IN: [(&[&str], u64); 5] = [
    (&["", "b", "byte", "bytes"], 1),
    (&["k", "kb", "ki", "kib"], 1 << 10),
    (&["m", "mb", "mi", "mib"], 1 << 20),
    (&["g", "gb", "gi", "gib"], 1 << 30),
    (&["t", "tb", "ti", "tib"], 1 << 40),
];

pub(super) fn trim_spaces(mut text: &[u8]) -> &[u8] {
    loop {
        text = text.trim_ascii();
        let shorter = PASTED_SPACES
            .iter()
            .map(|space| space.as_bytes())
            .find_map(|space| text.strip_prefix(space).or_else(|| text.strip_suffix(space)));
        match shorter {
            Some(shorter) => text = shorter,
            None => return text,
        }
    }
}

/// Drops the spaces, line ends and pairs of quotes that files of variables leave around a value.
fn unwrap(mut text: &[u8]) -> &[u8] {
    loop {
        text = trim_spaces(text);
        let inside =
            QUOTES.iter().find_map(|(open, close)| text.strip_prefix(open.as_bytes())?.strip_suffix(close.as_bytes()));
        match inside {
            Some(inside) => text = inside,
            None => return text,
        }
    }
}

fn is_any(text: &[u8], words: &[&str]) -> bool {
    words.iter().any(|word| text.eq_ignore_ascii_case(word.as_bytes()))
}

fn look_up<T: Copy>(text: &[u8], table: &[(&[&str], T)]) -> Option<T> {
    let (_, value) = table.iter().find(|(words, _)| is_any(text, words))?;
    Some(*value)
}

/// A decimal number and one of `units`, in the smallest unit, rounded down.
fn quantity(text: &[u8], units: &[(&[&str], u64)]) -> Option<u64> {
    let number_len = text.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'_')).count();
    let (number, unit) = text.split_at_checked(number_len)?;
    let unit = look_up(trim_spaces(unit), units)?;
    let mut digits = None::<u128>;
    let mut decimals = None::<u32>;
    for &byte in number {
        match byte {
            b'_' if digits.is_some() => {}
            // In a count of bytes a point may well be a thousands separator.
            b'.' if decimals.is_none() && unit > 1 => decimals = Some(0),
            b'0'..=b'9' if decimals != Some(MAX_DECIMALS) => {
                let tens = digits.unwrap_or(0).checked_mul(10)?;
                digits = Some(tens.checked_add((byte - b'0').into())?);
                decimals = decimals.map(|count| count + 1);
            }
            _ => return None,
        }
    }
    let scaled = digits?.checked_mul(unit.into())? / 10_u128.pow(decimals.unwrap_or(0));
    scaled.try_into().ok()
}

/// A size, or `Some(None)` for no limit. Zero is refused: to many tools it means no limit.
pub(super) fn limit(text: &[u8]) -> Option<Option<usize>> {
    let text = unwrap(text);
    if is_any(text, &["none", "max", "unlimited", "infinity", "never", "off", "no", "false"]) {
        return Some(None);
    }
    let bytes = quantity(text, &BYTES_IN).filter(|&bytes| bytes > 0)?;
    bytes.try_into().ok().map(Some)
}

/// A time, or `Some(None)` for never. `off` is refused: it could mean no delay or no purging.
pub(super) fn delay(text: &[u8]) -> Option<Option<Duration>> {
    match unwrap(text) {
        b"0" => Some(Some(Duration::ZERO)),
        text if is_any(text, &["never", "infinity"]) => Some(None),
        text => quantity(text, &NANOSECONDS_IN).map(|nanos| Some(Duration::from_nanos(nanos))),
    }
}

pub(super) fn switch(text: &[u8]) -> Option<bool> {
    let on = ["1", "on", "true", "yes", "y", "enable", "enabled"];
    let off = ["0", "off", "false", "no", "n", "disable", "disabled", "never"];
    look_up(unwrap(text), &[(&on, true), (&off, false)])
}

pub(super) fn reclaimer(text: &[u8]) -> Option<Reclaimer> {
    if is_any(unwrap(text), &["auto"]) {
        return Some(Reclaimer::Auto);
    }
    switch(text).map(|on| if on { Reclaimer::On } else { Reclaimer::Off })
}

pub(super) fn source(text: &[u8]) -> Option<Source> {
    look_up(unwrap(text), &[(&["mmap"], Source::Mmap), (&["sbrk"], Source::Sbrk)])
}

/// A switch is refused: `on` could mean avalloc, or its stepping aside.
pub(super) fn allocator(text: &[u8]) -> Option<Allocator> {
    let system = ["system", "libc", "glibc"];
    look_up(
        unwrap(text),
        &[(&["auto"], Allocator::Auto), (&["avalloc"], Allocator::Avalloc), (&system, Allocator::System)],
    )
}

/// The mean bytes between guarded blocks, or `Some(None)` for off. A bare number is refused: other allocators count
/// blocks.
pub(super) fn guard_interval(text: &[u8]) -> Option<Option<usize>> {
    let text = unwrap(text);
    match switch(text) {
        Some(on) => Some(on.then_some(USUAL_GUARD_INTERVAL)),
        None if is_any(text, &["none"]) => Some(None),
        None if is_any(text, &["all"]) => Some(Some(1)),
        None => limit(text).flatten().filter(|_| text.last().is_some_and(u8::is_ascii_alphabetic)).map(Some),
    }
}

/// A path, or `Some(None)` for a word that means off. One that means on names no file.
pub(super) fn path(text: &[u8]) -> Option<Option<&[u8]>> {
    let text = unwrap(text);
    match switch(text) {
        Some(on) => (!on).then_some(None),
        None if is_any(text, &["none"]) => Some(None),
        None => (!text.is_empty() && FixedPath::can_hold(text.len())).then_some(Some(text)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_type_them() {
        let typed = ["512M", "512MiB", "512Mi", "512 mb", "0.5G", ".5 gib", "536870912"];
        let pasted = [" \"512m\" \r", "' 512M '", "“512\u{a0}MB”", "536_870_912 bytes", "524288k"];
        for text in typed.iter().chain(&pasted) {
            assert_eq!(limit(text.as_bytes()), Some(Some(512 << 20)), "{text:?}");
        }
        assert_eq!(limit(b"1.5G"), Some(Some(3 << 29)));
        assert_eq!(limit(b"Max"), Some(None));
    }

    #[test]
    fn bad_and_ambiguous_sizes_are_refused() {
        let ambiguous = ["0", "0M", "1,5G", "1,024", "512.000", "1 024M", "1.2.3G", "80%", "1e9"];
        let bad = ["", "M", ".M", "_1M", "-1", "512X", "\"512M", "512M # cap", "99999999999T"];
        for text in ambiguous.iter().chain(&bad) {
            assert_eq!(limit(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn times_need_a_unit_unless_zero() {
        let cases = [("250ms", 250), ("2s", 2000), ("1.5 S\r", 1500), ("1m", 60_000), ("0", 0)];
        for (text, millis) in cases {
            assert_eq!(delay(text.as_bytes()), Some(Some(Duration::from_millis(millis))));
        }
        assert_eq!(delay(b"'NEVER'"), Some(None));
        for text in ["250", "off", "-1s", "1m30s", "s", ""] {
            assert_eq!(delay(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn switches_and_choices_take_any_case() {
        for (on, off) in [("1", "0"), ("On", "OFF"), ("TRUE", "false"), ("\"yes\"", "no\r")] {
            assert_eq!((switch(on.as_bytes()), switch(off.as_bytes())), (Some(true), Some(false)));
        }
        assert_eq!(switch(b"2"), None);
        assert_eq!(reclaimer(b" Auto"), Some(Reclaimer::Auto));
        assert_eq!(reclaimer(b"0"), Some(Reclaimer::Off));
        assert_eq!(source(b"SBRK"), Some(Source::Sbrk));
        assert_eq!([allocator(b"'System'\r"), allocator(b"on")], [Some(Allocator::System), None]);
    }

    #[test]
    fn guards_take_a_switch_or_a_size_with_its_unit() {
        let read = ["1", "Off", "ALL", "'64 kb'\r", "4000", "0K", "max"].map(|text| guard_interval(text.as_bytes()));
        assert_eq!(read, [Some(Some(32 << 20)), Some(None), Some(Some(1)), Some(Some(64 << 10)), None, None, None]);
    }

    #[test]
    fn a_switch_is_not_taken_for_a_file_name() {
        assert_eq!(path(b"1"), None);
        assert_eq!([path(b"off"), path(b"None")], [Some(None); 2]);
        assert_eq!(path(b"\"My Heap.pb.gz\"\r"), Some(Some(&b"My Heap.pb.gz"[..])));
    }
}
