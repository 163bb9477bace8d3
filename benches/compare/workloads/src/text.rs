//! Seeded inputs for the programs that read text.

use fastrand::Rng;
use serde_json::{Value, json};

/// One of `vocabulary` made-up words of 3 to 14 letters. As in prose, a few are most of the text.
pub fn word(rng: &mut Rng, vocabulary: u64) -> String {
    let rank = rng.f64().powi(3) * vocabulary as f64;
    let mut letters = Rng::with_seed(rank as u64);
    (0..letters.usize(3..15)).map(|_| letters.lowercase()).collect()
}

pub fn sentence(rng: &mut Rng) -> String {
    let words: Vec<_> = (0..rng.usize(2..16)).map(|_| word(rng, 50_000)).collect();
    words.join(" ")
}

/// An order, as a web shop's API might send it: about 1 KiB of nested JSON.
pub fn order(rng: &mut Rng) -> Value {
    let items: Vec<_> = (0..rng.usize(1..10)).map(|_| item(rng)).collect();
    json!({
        "id": rng.u32(..),
        "paid": rng.bool(),
        "customer": { "name": word(rng, 5000), "address": sentence(rng), "phone": null },
        "items": items,
    })
}

fn item(rng: &mut Rng) -> Value {
    let tags: Vec<_> = (0..rng.usize(0..6)).map(|_| word(rng, 200)).collect();
    json!({ "title": sentence(rng), "cents": rng.u32(1..100_000), "tags": tags })
}
