//! Routes that show the heap. In a real service they belong on a port that the public cannot reach.

use axum::Router;
use axum::routing::{MethodRouter, get};

use crate::Result;

pub const HELP: &str = "  GET /stats                the heap by size class and arena
  GET /metrics              the statistics, for Prometheus
  GET /debug/pprof/allocs   the heap profile, for `go tool pprof`; also at /debug/pprof/heap
  GET /debug/flamegraph     the bytes in use as a flame graph, for a browser";

pub fn routes() -> Result<Router> {
    let [pprof, flame_graph] = profiles();
    Ok(Router::new()
        .route("/stats", get(async || format!("{}\n", avalloc::detailed_stats())))
        .route("/metrics", metrics()?)
        .route("/debug/pprof/allocs", pprof.clone())
        .route("/debug/pprof/heap", pprof)
        .route("/debug/flamegraph", flame_graph))
}

#[cfg(feature = "metrics")]
fn metrics() -> Result<MethodRouter> {
    let prometheus = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
    Ok(get(async move || {
        avalloc::stats().publish_metrics();
        ([("content-type", "text/plain; version=0.0.4")], prometheus.render())
    }))
}

#[cfg(feature = "profile")]
fn profiles() -> [MethodRouter; 2] {
    use axum::http::StatusCode;

    /// Reading symbols takes too long for a worker thread.
    async fn render<T: Send + 'static>(
        report: fn() -> std::io::Result<T>,
    ) -> std::result::Result<T, (StatusCode, String)> {
        let outcome = tokio::task::spawn_blocking(report).await.unwrap_or_else(|panic| Err(panic.into()));
        outcome.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")))
    }

    avalloc::profile::start();
    [
        get(|| render(avalloc::profile::pprof)),
        get(async || render(avalloc::profile::flame_graph).await.map(|svg| ([("content-type", "image/svg+xml")], svg))),
    ]
}

#[cfg(not(feature = "metrics"))]
fn metrics() -> Result<MethodRouter> {
    Ok(missing("metrics"))
}

#[cfg(not(feature = "profile"))]
fn profiles() -> [MethodRouter; 2] {
    let route = missing("profile");
    [route.clone(), route]
}

#[cfg(not(all(feature = "metrics", feature = "profile")))]
fn missing(feature: &str) -> MethodRouter {
    let advice = format!(
        "built without the `{feature}` feature; \
         run `cargo run --release --features profile,metrics --example service -- --serve`\n"
    );
    eprint!("service: {advice}");
    get((axum::http::StatusCode::NOT_IMPLEMENTED, advice))
}
