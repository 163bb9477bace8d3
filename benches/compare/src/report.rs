//! The tables of the modes that race: times, their means, and memory.

use crate::contender::{self, CONTROL, Contender, RELEASED, SUBJECT, position};
use crate::options::Options;
use crate::race::{self, Row};
use crate::ratio::{Ratio, geometric_mean};
use crate::table::{Table, number};

/// The means, by the notes of the kinds that count in them.
pub const GROUPS: [(&str, &str); 4] = [
    ("real", "Real crates"),
    ("aged", "Real crates, aged heap"),
    ("synthetic", "Synthetic kinds"),
    ("preload", "Under preload"),
];
/// A kind is named if it is further behind its best peer than this.
const CLOSE_ENOUGH: f64 = 1.08;

/// The groups that have kinds among `rows`, with their titles.
pub fn groups(rows: &[Row]) -> Vec<(&'static str, Vec<&Row>)> {
    let groups = GROUPS.map(|(note, title)| (title, rows.iter().filter(|row| row.group == note).collect::<Vec<_>>()));
    groups.into_iter().filter(|(_, rows)| !rows.is_empty()).collect()
}

pub fn mean(rows: &[&Row], ratio: impl Fn(&Row) -> Ratio) -> Ratio {
    Ratio::mean(&rows.iter().map(|row| ratio(row)).collect::<Vec<_>>())
}

pub fn print_all(contenders: &[Contender], rows: &[Row], options: &Options) {
    let (rounds, seconds) = (options.timed_rounds(), options.run_length().as_secs_f64());
    print_times(contenders, rows, &format!("{rounds} round(s) of {seconds} s or more"));
    print_standing(contenders, rows);
    print_peaks(contenders, rows);
    if options.pages {
        print_pages(contenders, rows);
    }
}

pub fn print_times(contenders: &[Contender], rows: &[Row], method: &str) {
    let (reference, subject) = (race::reference(contenders), position(contenders, SUBJECT));
    let has_peer = contenders.iter().any(|contender| contender.is_peer);
    let last = subject.map(|_| ["avalloc's time"].into_iter().chain(has_peer.then_some("avalloc / best peer")));
    let mut table = Table::new("Kind", contender::names(contenders).chain(last.into_iter().flatten()));
    for row in rows {
        let shares = (0..contenders.len()).map(|index| row.ratio(index, reference).to_string());
        let time = subject.map(|subject| format!("{} ms", number(row.seconds(subject) * 1e3)));
        let best = row.against_best_peer(contenders).map(|(ratio, peer)| format!("{ratio}, {peer}"));
        table.row(&row.label, shares.chain(time).chain(best));
    }
    for (title, rows) in groups(rows) {
        let shares = (0..contenders.len()).map(|index| mean(&rows, |row| row.ratio(index, reference)).to_string());
        let best =
            subject.filter(|_| has_peer).map(|_| mean(&rows, |row| row.against_best_peer(contenders).unwrap().0));
        table.row(&format!("**{title}**"), shares.chain([String::new()]).chain(best.map(|best| best.to_string())));
    }
    let name = &contenders[reference].name;
    table.print(&format!("The time for a unit of work as a share of {name}'s, with 95% intervals; {method}"));
    let against_best = rows.iter().filter_map(|row| Some((&row.name, row.against_best_peer(contenders)?.0)));
    let behind = against_best.filter(|(_, ratio)| ratio.exceeds(CLOSE_ENOUGH));
    let behind: Vec<_> = behind.map(|(name, ratio)| format!("`{name}` ({ratio})")).collect();
    if !behind.is_empty() {
        let behind = behind.join(", ");
        println!("avalloc is above {CLOSE_ENOUGH} of its best peer, by more than the interval, in {behind}.\n");
    }
}

/// Sets avalloc against each other contender, each of its other builds against it, and the control against the release.
fn print_standing(contenders: &[Contender], rows: &[Row]) {
    let (groups, subject) = (groups(rows), position(contenders, SUBJECT));
    let pair = |(index, Contender { name, .. }): (usize, &Contender)| match &**name {
        SUBJECT => None,
        CONTROL => Some((index, position(contenders, RELEASED)?)),
        _ if name.starts_with(SUBJECT) => Some((index, subject?)),
        _ => Some((subject?, index)),
    };
    let pairs: Vec<_> = contenders.iter().enumerate().filter_map(pair).collect();
    let mut table = Table::new("Time", groups.iter().map(|&(title, _)| title).chain(["Worst kind"]));
    for &(over, under) in &pairs {
        let ratio = |row: &Row| row.ratio(over, under);
        let cell = |(_, rows): &(_, Vec<&Row>)| {
            let middle = race::median(rows.iter().map(|row| ratio(row).value()).collect());
            format!("{:.3} ({middle:.2})", mean(rows, ratio))
        };
        let worst = rows.iter().max_by(|a, b| ratio(a).value().total_cmp(&ratio(b).value()));
        let worst = worst.map(|row| format!("{}, `{}`", ratio(row), row.name));
        let label = format!("{} / {}", contenders[over].name, contenders[under].name);
        table.row(&label, groups.iter().map(cell).chain(worst));
    }
    table.print("Geometric means, and in brackets the median kind");
}

/// An aged heap's peak is that of the ageing, so those kinds are left out.
fn print_peaks(contenders: &[Contender], rows: &[Row]) {
    let base = position(contenders, "glibc").unwrap_or(race::reference(contenders));
    let mut table = Table::new("Kind", contender::names(contenders));
    for (title, rows) in groups(rows).iter().filter(|(_, rows)| rows[0].group != "aged") {
        rows.iter().for_each(|row| table.row(&format!("`{}`", row.name), row.peak.iter().copied().map(number)));
        let share = |index: usize| geometric_mean(rows.iter().map(|row| row.peak[index] / row.peak[base]));
        table.row(&format!("**{title}**"), (0..contenders.len()).map(|index| format!("{:.2}", share(index))));
    }
    table.print(&format!("Peak RSS in MiB, and its geometric mean as a share of {}'s", contenders[base].name));
}

pub fn print_pages(contenders: &[Contender], rows: &[Row]) {
    let mut table = Table::new("Kind", contender::names(contenders));
    for row in rows {
        let cell = |index: usize| format!("{:.0}; {:.0}/{:.0}", row.faults[index], row.huge[index], row.peak[index]);
        table.row(&format!("`{}`", row.name), (0..contenders.len()).map(cell));
    }
    table.print("Page faults for a unit of work; the most MiB seen on huge pages / peak RSS");
}
