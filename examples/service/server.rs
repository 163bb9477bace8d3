//! The service itself. Whichever worker takes a request frees what another one allocated.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::{Json, Router};
use serde_json::Value;

use crate::tenants;

pub const HELP: &str = "  PUT, GET /documents/KEY   store a JSON document, read it back
  DELETE /documents         empty the cache
  DELETE /documents/KEY     drop one document
  POST /compact             move the documents together, so that the pages between them go back
  PUT with X-Tenant: NAME   store it within that tenant's memory budget (feature `budget`)
  GET /tenants              what each tenant holds, and the most that it has held";

const LEAST_BODY_LIMIT: usize = 16 << 20;
/// Past this share of its memory limit, or its container's, the service stores nothing more.
const FULL: f64 = 0.9;

#[derive(Clone, Default)]
struct Cache(Arc<Mutex<HashMap<String, Arc<Value>>>>);

impl Cache {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, Arc<Value>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub fn routes(largest_document: usize) -> Router {
    let routes = Router::new()
        .route("/documents/{key}", get(fetch).put(store).delete(remove))
        .route("/compact", post(compact))
        .route("/documents", delete(empty))
        .route("/tenants", get(tenants::table))
        .layer(DefaultBodyLimit::max(largest_document.max(LEAST_BODY_LIMIT)))
        .with_state(Cache::default());
    crate::observe::label_each(routes)
}

async fn store(State(cache): State<Cache>, Path(key): Path<String>, headers: HeaderMap, body: Bytes) -> Response {
    if avalloc::headroom().is_some_and(|headroom| headroom.used_fraction() > FULL) {
        return (StatusCode::SERVICE_UNAVAILABLE, "memory is nearly full\n").into_response();
    }
    let parsed = match headers.get("x-tenant") {
        Some(tenant) => tenants::parse(tenant, &body).await,
        None => Ok(serde_json::from_slice(&body)),
    };
    match parsed {
        // The shared table grows under no tenant's budget.
        Ok(Ok(document)) => {
            let replaced = cache.lock().insert(key, Arc::new(document));
            if replaced.is_some() { StatusCode::NO_CONTENT } else { StatusCode::CREATED }.into_response()
        }
        Ok(Err(error)) => (StatusCode::BAD_REQUEST, format!("not JSON: {error}\n")).into_response(),
        Err(refusal) => refusal.into_response(),
    }
}

async fn fetch(State(cache): State<Cache>, Path(key): Path<String>) -> Response {
    let document = cache.lock().get(&key).cloned();
    match document {
        Some(document) => Json(&*document).into_response(),
        None => (StatusCode::NOT_FOUND, "no such document\n").into_response(),
    }
}

async fn remove(State(cache): State<Cache>, Path(key): Path<String>) -> StatusCode {
    let removed = cache.lock().remove(&key);
    if removed.is_some() { StatusCode::NO_CONTENT } else { StatusCode::NOT_FOUND }
}

/// Answers with the number of documents moved. Requests go on between one and the next.
async fn compact(State(cache): State<Cache>) -> Json<usize> {
    let keys: Vec<_> = cache.lock().keys().cloned().collect();
    let mut moved = 0;
    for key in keys {
        // One that is being sent has another owner, and stays.
        if let Some(document) = cache.lock().get_mut(&key).and_then(Arc::get_mut) {
            avalloc::defrag::relocate(document);
            moved += 1;
        }
        tokio::task::yield_now().await;
    }
    Json(moved)
}

/// Answers with the number of documents dropped.
async fn empty(State(cache): State<Cache>) -> Json<usize> {
    let documents = std::mem::take(&mut *cache.lock());
    Json(documents.len())
}
