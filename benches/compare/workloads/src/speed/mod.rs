//! The speed kinds. Each is a unit of work, a fixed amount on each thread, that returns a checksum.
//!
//! The driver keeps the time, and starts each unit with a line on stdin. A kind's note is the mean that it counts in.

mod ageing;
mod collections;
mod heaps;
mod libraries;
mod patterns;
mod services;

use std::io;

use crate::{Kind, report, report_done};

/// Lists each program on a real crate twice: on a fresh heap, and on an aged one.
macro_rules! kinds {
    (real: [$(($real:literal, $text:literal, $unit:expr),)*] synthetic: [$(($name:literal, $about:literal, $run:expr),)*]) => {
        &[
            $(Kind::new($real, "real", $text, || serve($unit)),)*
            $(Kind::new(concat!($real, "-aged"), "aged", "", || serve_on_aged_heap($unit)),)*
            $(Kind::new($name, "synthetic", $about, || serve($run)),)*
        ]
    };
}

pub const KINDS: &[Kind] = kinds! {
    real: [
        ("json", "parse, clone and print JSON with serde_json", libraries::json),
        ("tokio", "tokio tasks that pass owned messages", services::messages),
        ("http", "an axum JSON cache under load on loopback", services::http),
        ("rayon", "an inverted index built with rayon", libraries::index),
        ("regex", "compile patterns and capture with regex", libraries::regex),
        ("syn", "parse and clone Rust source with syn", libraries::syn),
        ("redb", "transactions on a redb database in memory", libraries::redb),
        ("lua", "a Lua program with a large heap, on mlua", heaps::lua),
        ("lru", "bounded caches of responses, on lru", heaps::lru),
        ("dashmap", "sessions that any thread replaces, in a dashmap", heaps::dashmap),
        ("toml", "parse manifests with toml_edit, and keep them", heaps::toml),
    ]
    synthetic: [
        ("maps", "ordered maps of strings", collections::maps),
        ("cache", "a shared cache, evicted by any thread", patterns::cache),
        ("trees", "build, walk and drop trees of 24-byte boxes", collections::trees),
        ("pairs", "the same with 16-byte boxes, on one thread", collections::pairs),
        ("churn-small", "random churn, 8 to 512 bytes", patterns::churn_small),
        ("churn-medium", "random churn, 1 to 32 KiB", patterns::churn_medium),
        ("churn-large", "random churn, 32 KiB to 2 MiB", patterns::churn_large),
        ("churn-huge", "random churn on one thread, 5 to 25 MiB", patterns::churn_huge()),
        ("requests", "take some thousands of blocks, and free them all", patterns::requests),
        ("crowd", "far more threads than cores", patterns::crowd),
        ("handoff", "producer allocates, consumer frees", patterns::handoff),
        ("grow", "vectors and strings that grow", collections::grow),
        ("spawn", "short-lived threads", patterns::spawn),
        ("false-sharing", "writes after freeing another thread's block", patterns::false_sharing),
        ("columns", "48 arrays of 8 MiB, filled row by row", collections::columns()),
    ]
};

/// Says `done` when it is ready, and after each unit. At the end of stdin it reports the checksum.
fn serve(mut unit: impl FnMut() -> u64) {
    let (mut line, mut first) = (String::with_capacity(16), None);
    report_done();
    while io::stdin().read_line(&mut line).unwrap() > 0 {
        line.clear();
        let checksum = unit();
        assert_eq!(checksum, *first.get_or_insert(checksum), "the same work gave another checksum");
        report_done();
    }
    report("checksum", first.unwrap_or(0));
}

fn serve_on_aged_heap(unit: fn() -> u64) {
    ageing::age_heap();
    serve(unit);
}
