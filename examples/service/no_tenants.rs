//! The names of `tenants.rs`, for a build without budgets.

use axum::http::{HeaderValue, StatusCode};
use serde_json::Value;

type Refusal = (StatusCode, &'static str);

const MISSING: Refusal = (StatusCode::NOT_IMPLEMENTED, "built without the `budget` feature\n");

pub async fn parse(_tenant: &HeaderValue, _text: &[u8]) -> Result<serde_json::Result<Value>, Refusal> {
    Err(MISSING)
}

pub async fn table() -> Refusal {
    MISSING
}
