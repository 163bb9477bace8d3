//! Every route, over HTTP on the loopback interface.

use std::net::Ipv4Addr;

use axum::body::Bytes;
use hyper::{Method, StatusCode};
use tokio::net::TcpListener;

use crate::burst::Connection;
use crate::{Result, observe, server};

const MIB: usize = 1 << 20;

/// The heap's limit and its figures are the whole process's.
static ALONE: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

async fn connect(routes: axum::Router) -> Result<Connection> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, routes).into_future());
    Connection::open(address).await
}

async fn get(connection: &mut Connection, path: &str, has_feature: bool) -> Result<String> {
    let (status, body) = connection.send(Method::GET, path, Bytes::new()).await?;
    assert_eq!(status, if has_feature { StatusCode::OK } else { StatusCode::NOT_IMPLEMENTED }, "{path}");
    Ok(String::from_utf8_lossy(&body).into_owned())
}

/// The number that follows `start`, on the line that has it.
fn figure(text: &str, start: &str) -> usize {
    let rest =
        text.lines().find_map(|line| line.strip_prefix(start)).unwrap_or_else(|| panic!("no {start} in\n{text}"));
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[cfg_attr(not(native), ignore = "avalloc only forwards here")]
async fn every_route_answers_and_the_cache_shows_under_the_route_that_filled_it() -> Result<()> {
    let (profile, metrics) = (cfg!(feature = "profile"), cfg!(feature = "metrics"));
    // Large enough that it is surely a sample.
    let document = Bytes::from(format!("\"{}\"", "x".repeat(12 * MIB)));
    let _alone = ALONE.lock().await;
    let client = &mut connect(server::routes(0).merge(observe::routes()?)).await?;

    client.expect(Method::PUT, "/documents/large", document, (StatusCode::CREATED, b"")).await?;
    client.expect(Method::PUT, "/documents/small", "[1, 2]".into(), (StatusCode::CREATED, b"")).await?;
    client.expect(Method::GET, "/documents/small", Bytes::new(), (StatusCode::OK, b"[1,2]")).await?;
    assert_eq!(client.send(Method::PUT, "/documents/bad", "{".into()).await?.0, StatusCode::BAD_REQUEST);

    assert!(get(client, "/stats", true).await?.contains("resident"));
    let (labels, scrape) = (get(client, "/labels", profile).await?, get(client, "/metrics", metrics).await?);
    let holds_the_document = |bytes| (12 * MIB..16 * MIB).contains(&bytes);
    assert!(!profile || holds_the_document(figure(&labels, "\"PUT /documents/{key}\"")), "{labels}");
    assert!(!metrics || figure(&scrape, "avalloc_live_bytes ") >= 12 * MIB, "{scrape}");
    let series = "avalloc_label_live_bytes{label=\"PUT /documents/{key}\"}";
    assert!(!(metrics && profile) || holds_the_document(figure(&scrape, series)), "{scrape}");
    for path in ["/debug/pprof/heap", "/debug/pprof/allocs"] {
        assert_eq!(get(client, path, profile).await?.starts_with('\x1f'), profile, "{path} is gzipped");
    }
    let is_in = |svg: String| svg.contains("PUT /documents/{key}");
    assert_eq!(is_in(get(client, "/debug/flamegraph", profile).await?), profile);

    client.expect(Method::PUT, "/documents/brief", "null".into(), (StatusCode::CREATED, b"")).await?;
    client.expect(Method::DELETE, "/documents/brief", Bytes::new(), (StatusCode::NO_CONTENT, b"")).await?;
    client.expect(Method::POST, "/compact", Bytes::new(), (StatusCode::OK, b"2")).await?;
    client.expect(Method::GET, "/documents/small", Bytes::new(), (StatusCode::OK, b"[1,2]")).await?;
    client.expect(Method::DELETE, "/documents", Bytes::new(), (StatusCode::OK, b"2")).await?;
    assert!(!profile || figure(&get(client, "/labels", true).await?, "\"PUT /documents/{key}\"") < 4 * MIB);
    assert_eq!(is_in(get(client, "/debug/flamegraph/peak", profile).await?), profile);

    // Untouched, and most of the limit.
    let ballast = std::hint::black_box(Vec::<u8>::with_capacity(2000 * MIB));
    avalloc::settings::set_limit(Some(avalloc::stats().resident_bytes + 100 * MIB));
    assert_eq!(client.send(Method::PUT, "/documents/small", "1".into()).await?.0, StatusCode::SERVICE_UNAVAILABLE);
    drop(ballast);
    avalloc::trim();
    let outcome = client.expect(Method::PUT, "/documents/small", "1".into(), (StatusCode::CREATED, b"")).await;
    avalloc::settings::set_limit(None);
    outcome
}

#[cfg(feature = "budget")]
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[cfg_attr(not(native), ignore = "avalloc only forwards here")]
async fn a_full_tenant_is_refused_alone_and_works_again_once_it_has_dropped_a_document() -> Result<()> {
    use crate::tenants::LIMIT_BYTES;

    async fn put(client: &mut Connection, tenant: &str, key: &str, text: &Bytes) -> Result<(StatusCode, Bytes)> {
        let request = hyper::Request::put(format!("/documents/{key}")).header("x-tenant", tenant);
        client.send_built(request, text.clone()).await
    }

    let _alone = ALONE.lock().await;
    let client = &mut connect(server::routes(0)).await?;
    // As values they take 8 MiB, and 256.
    let [ordinary, vast] = [1 << 18, 6 << 20].map(|count| Bytes::from(format!("[{}0]", "0,".repeat(count - 1))));
    let (status, reason) = put(client, "acme", "vast", &vast).await?;
    assert!(status == StatusCode::INSUFFICIENT_STORAGE && reason.starts_with(b"memory budget \"acme"), "{reason:?}");
    for key in ["a", "b", "c"] {
        assert_eq!(put(client, "acme", key, &ordinary).await?.0, StatusCode::CREATED);
    }
    let larger = Bytes::from(format!("[{}0]", "0,".repeat(1 << 18)));
    assert_eq!(put(client, "acme", "d", &larger).await?.0, StatusCode::INSUFFICIENT_STORAGE);
    assert_eq!(put(client, "globex", "e", &ordinary).await?.0, StatusCode::CREATED);
    assert_eq!(put(client, "globex", "f", &"{".into()).await?.0, StatusCode::BAD_REQUEST);
    assert_eq!(put(client, "", "f", &ordinary).await?.0, StatusCode::BAD_REQUEST);

    client.expect(Method::POST, "/compact", Bytes::new(), (StatusCode::OK, b"4")).await?;
    let table = get(client, "/tenants", true).await?;
    assert_eq!([figure(&table, "acme"), figure(&table, "globex")], [LIMIT_BYTES / 4 * 3, LIMIT_BYTES / 4], "{table}");
    client.expect(Method::DELETE, "/documents/a", Bytes::new(), (StatusCode::NO_CONTENT, b"")).await?;
    assert_eq!(put(client, "acme", "d", &ordinary).await?.0, StatusCode::CREATED);
    client.expect(Method::DELETE, "/documents", Bytes::new(), (StatusCode::OK, b"4")).await?;
    assert_eq!(figure(&get(client, "/tenants", true).await?, "acme"), 0);
    Ok(())
}
