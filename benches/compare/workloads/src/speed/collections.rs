//! Programs on the standard library's collections.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::hint::black_box;

use crate::block::MIB;
use crate::threads::{self, workers};

pub fn maps() -> u64 {
    threads::sum(workers(), |rng| {
        let mut checksum = 0;
        for _ in 0..4 {
            let mut map = BTreeMap::new();
            for _ in 0..50_000 {
                let key = format!("user/{:x}/profile", rng.u32(..40_000));
                if rng.u8(..4) == 0 {
                    map.remove(&key);
                } else {
                    map.insert(key, "value ".repeat(rng.usize(1..20)));
                }
            }
            let mut snapshot = map.clone();
            snapshot.retain(|_, value| value.len() > 40);
            checksum += snapshot.iter().map(|(k, v)| (k.len() + v.len()) as u64).sum::<u64>();
        }
        checksum
    })
}

struct Node {
    value: u64,
    children: Option<(Box<Node>, Box<Node>)>,
}

impl Node {
    fn tree(depth: u64) -> Box<Self> {
        let children = (depth > 0).then(|| (Self::tree(depth - 1), Self::tree(depth - 1)));
        Box::new(Self { value: depth, children })
    }

    fn sum(&self) -> u64 {
        self.value + self.children.as_ref().map_or(0, |(left, right)| left.sum() + right.sum())
    }
}

/// Trees of each depth get the same number of nodes in all, while one deep tree stays alive.
pub fn trees() -> u64 {
    threads::sum(workers(), |_| {
        let lasting = Node::tree(17);
        let of_depth = |depth: u64| {
            let trees = (0..1 << (19 - depth)).map(|_| black_box(Node::tree(depth)));
            trees.map(|tree| tree.sum()).sum::<u64>()
        };
        [6, 10, 14, 18].into_iter().map(of_depth).sum::<u64>() + lasting.sum()
    })
}

struct Pair(Option<(Box<Pair>, Box<Pair>)>);

impl Pair {
    fn tree(depth: u32) -> Box<Self> {
        Box::new(Self((depth > 0).then(|| (Self::tree(depth - 1), Self::tree(depth - 1)))))
    }

    fn count(&self) -> u64 {
        1 + self.0.as_ref().map_or(0, |(left, right)| left.count() + right.count())
    }
}

pub fn pairs() -> u64 {
    let lasting = Pair::tree(17);
    let of_depth = |depth: u32| (0..1 << (19 - depth)).map(|_| black_box(Pair::tree(depth)).count()).sum::<u64>();
    [4, 8, 12, 16].into_iter().map(of_depth).sum::<u64>() + lasting.count()
}

/// The arrays are made beforehand, so this times only where they lie: in the same cache sets, or not. A unit
/// fills a quarter of the rows.
pub fn columns() -> impl FnMut() -> u64 {
    const ROWS: usize = 8 * MIB / size_of::<u64>();
    let mut columns: Vec<_> = (0..48).map(|_| vec![1u64; ROWS]).collect();
    move || {
        for row in 0..ROWS / 4 {
            columns.iter_mut().for_each(|column| column[row] = row as u64);
        }
        black_box(&columns).iter().map(|column| column[ROWS / 8]).sum()
    }
}

/// Buffers grow side by side, as when records are sorted into groups. A few get most records.
pub fn grow() -> u64 {
    threads::sum(workers(), |rng| {
        let mut checksum = 0;
        for round in 0..88 {
            let mut groups = vec![(Vec::new(), String::new()); 1024];
            for _ in 0..1024 << (round % 8) {
                let bound = 1 << rng.u32(0..=10);
                let (numbers, text) = &mut groups[rng.usize(..bound)];
                numbers.extend([rng.u64(..100); 4]);
                text.push_str("one more field, ");
            }
            let mut summary = String::new();
            for (numbers, text) in &groups {
                writeln!(summary, "{:?} {text}", numbers.last()).unwrap();
            }
            checksum += black_box(summary).len() as u64;
        }
        checksum
    })
}
