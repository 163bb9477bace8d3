//! A memory budget for each tenant. Its documents count until they are dropped, by whichever request.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read};
use std::sync::{Mutex, PoisonError};

use avalloc::budget::{self, Budget};
use axum::http::{HeaderValue, StatusCode};
use serde_json::Value;

pub const LIMIT_BYTES: usize = 32 << 20;
/// A real service knows its tenants. Here a client can make them up.
const MOST_TENANTS: usize = 100;

static TENANTS: Mutex<BTreeMap<String, Budget>> = Mutex::new(BTreeMap::new());

type Refusal = (StatusCode, String);

fn budget_of(header: &HeaderValue) -> Result<Budget, Refusal> {
    let is_name = |name: &&str| (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic());
    let name = header.to_str().ok().filter(is_name);
    let name = name.ok_or((StatusCode::BAD_REQUEST, "a tenant's name is one word of up to 64 letters\n".into()))?;
    let mut tenants = TENANTS.lock().unwrap_or_else(PoisonError::into_inner);
    if tenants.len() == MOST_TENANTS && !tenants.contains_key(name) {
        return Err((StatusCode::FORBIDDEN, format!("there are {MOST_TENANTS} tenants already\n")));
    }
    Ok(tenants.entry(name.to_owned()).or_insert_with(|| Budget::new(name, LIMIT_BYTES)).clone())
}

/// The parser neither yields nor checks, so its input does.
struct Checked<'a>(&'a [u8]);

impl Read for Checked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        budget::check().map_err(io::Error::other)?;
        self.0.read(buffer)
    }
}

/// Parses a document under a budget of its own within its tenant's, so that a full tenant loses this upload alone.
pub async fn parse(tenant: &HeaderValue, text: &[u8]) -> Result<serde_json::Result<Value>, Refusal> {
    let tenant = budget_of(tenant)?;
    let upload = tenant.child(format!("{} upload", tenant.name()), LIMIT_BYTES);
    let parsed = upload.run(async { serde_json::from_reader(BufReader::new(Checked(text))) }).await;
    parsed.map_err(|error| (StatusCode::INSUFFICIENT_STORAGE, format!("{error}\n")))
}

/// Each tenant's name, its use and its peak.
pub async fn table() -> String {
    let tenants = TENANTS.lock().unwrap_or_else(PoisonError::into_inner);
    tenants.values().map(|it| format!("{:<24}{:>12}{:>12}\n", it.name(), it.used_bytes(), it.peak_bytes())).collect()
}
