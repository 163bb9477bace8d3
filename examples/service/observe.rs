//! Routes that show the heap. In a real service they belong on a port that the public cannot reach.

use axum::Router;

use crate::Result;

pub const HELP: &str = "";

pub fn routes() -> Result<Router> {
    Ok(Router::new())
}
