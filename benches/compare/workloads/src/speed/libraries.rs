//! Programs on popular libraries.

use std::collections::HashMap;
use std::hint::black_box;

use fastrand::Rng;
use rayon::prelude::*;
use redb::backends::InMemoryBackend;
use redb::{Database, TableDefinition};
use regex::Regex;
use serde_json::Value;

use crate::text::{order, sentence, word};
use crate::threads::{self, workers};

pub fn json() -> u64 {
    threads::sum(workers(), |rng| {
        let text = (0..500).map(|_| order(rng)).collect::<Value>().to_string();
        let round = |_| {
            let parsed: Value = serde_json::from_str(&text).unwrap();
            let copy = black_box(parsed.clone());
            serde_json::to_string(&copy).unwrap().len() as u64
        };
        (0..16).map(round).sum()
    })
}

/// Maps each word to the documents that hold it.
pub fn index() -> u64 {
    type Index = HashMap<String, Vec<usize>>;
    let add = |mut index: Index, (id, document): (usize, &String)| {
        let words: Vec<_> = document.split(' ').map(str::to_uppercase).collect();
        for word in words {
            index.entry(word).or_default().push(id);
        }
        index
    };
    let merge = |mut index: Index, other: Index| {
        for (word, ids) in other {
            index.entry(word).or_default().extend(ids);
        }
        index
    };
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(workers()).start_handler(|_| threads::begin()).build().unwrap();
    pool.install(|| {
        let seeds = (0..10_000 * workers() as u64).into_par_iter();
        let documents: Vec<_> = seeds.map(|seed| sentence(&mut Rng::with_seed(seed))).collect();
        let round = |_| {
            // Fixed chunks, or the number of merges would depend on how the work was stolen.
            let parts = documents.par_iter().enumerate().fold_chunks(2500, Index::new, add);
            let index = parts.reduce(Index::new, merge);
            index.iter().map(|(word, ids)| (word.len() * ids.len()) as u64).sum::<u64>()
        };
        (0..3).map(round).sum()
    })
}

pub fn regex() -> u64 {
    threads::sum(workers(), |rng| {
        let lines: Vec<_> = (0..40).map(|id| format!("{id}: {}", sentence(rng))).collect();
        let mut checksum = 0;
        for _ in 0..700 {
            let words: Vec<_> = (0..rng.usize(2..10)).map(|_| word(rng, 50)).collect();
            let pattern = format!("(?<id>[0-9]+): .*?(?<word>{})( [a-z]{{3,8}})?", words.join("|"));
            let regex = Regex::new(&pattern).unwrap();
            for line in &lines {
                checksum += regex.replace_all(line, "$word in line $id").len() as u64;
            }
        }
        checksum
    })
}

fn module(rng: &mut Rng) -> String {
    let [name, field, method] = [(); 3].map(|()| format!("{}_x", word(rng, 1000)));
    let doc = sentence(rng);
    format!(
        "/// {doc}
        #[derive(Clone, Debug)]
        pub struct {name}<'a, T: Clone> {{ {field}: Vec<Option<&'a T>>, count: usize }}
        impl<'a, T: Clone + PartialEq> {name}<'a, T> {{
            pub fn {method}(&mut self, key: &T) -> Result<usize, Box<dyn Error>> {{
                let found = self.{field}.iter().position(|entry| *entry == Some(key));
                match found {{
                    Some(index) if index < self.count * 2 + 1 => Ok(index),
                    _ => {{ self.count += 1; Err(format!(\"{doc}\").into()) }}
                }}
            }}
        }}\n"
    )
}

pub fn syn() -> u64 {
    threads::sum(workers(), |rng| {
        let source: String = (0..200).map(|_| module(rng)).collect();
        let round = |_| {
            let file = syn::parse_file(&source).unwrap();
            black_box(file.clone()).items.len() as u64
        };
        (0..6).map(round).sum()
    })
}

pub fn redb() -> u64 {
    const TABLE: TableDefinition<String, String> = TableDefinition::new("notes");
    let key = |rng: &mut Rng| format!("note/{}", rng.u32(..20_000));
    threads::sum(workers(), |rng| {
        let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
        let notes: Vec<_> = (0..500).map(|_| sentence(rng).repeat(4)).collect();
        let mut checksum = 0;
        for _ in 0..100 {
            let writing = database.begin_write().unwrap();
            let mut table = writing.open_table(TABLE).unwrap();
            for _ in 0..100 {
                table.insert(key(rng), rng.choice(&notes).unwrap()).unwrap();
            }
            drop(table);
            writing.commit().unwrap();
            let table = database.begin_read().unwrap().open_table(TABLE).unwrap();
            let found = (0..200).filter_map(|_| table.get(key(rng)).unwrap());
            checksum += found.map(|note| note.value().len() as u64).sum::<u64>();
        }
        checksum
    })
}
