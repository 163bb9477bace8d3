//! The client: a bounded burst of requests to the service, with every answer checked.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::http::request::Builder;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use crate::Result;
use crate::documents::Document;

const CONNECTIONS: usize = 16;
/// The documents are stored over and over under new keys, until either bound is reached.
const MOST_STORED: usize = 20_000;
const MOST_TEXT: usize = 64 << 20;

pub struct Burst {
    pub stored: usize,
    pub requests: usize,
    /// The JSON that went either way.
    pub bytes: usize,
    pub time: Duration,
}

/// Stores each document at least once, and reads every copy back.
pub async fn fill_cache(address: SocketAddr, documents: Arc<[Document]>) -> Result<Burst> {
    let text: usize = documents.iter().map(|document| document.text.len()).sum();
    let rounds = (MOST_TEXT / text).min(MOST_STORED / documents.len()).max(1);
    let stored = rounds * documents.len();

    let start = Instant::now();
    let mut clients = JoinSet::new();
    for first in 0..CONNECTIONS {
        clients.spawn(store_and_fetch(address, documents.clone(), (first..stored).step_by(CONNECTIONS)));
    }
    let bytes = clients.join_all().await.into_iter().sum::<Result<usize>>()?;
    Ok(Burst { stored, requests: 2 * stored, bytes, time: start.elapsed() })
}

async fn store_and_fetch(
    address: SocketAddr,
    documents: Arc<[Document]>,
    keys: impl Iterator<Item = usize>,
) -> Result<usize> {
    let mut connection = Connection::open(address).await?;
    let mut bytes = 0;
    for key in keys {
        let Document { text, answer } = &documents[key % documents.len()];
        let path = format!("/documents/{key}");
        connection.expect(Method::PUT, &path, text.clone(), (StatusCode::CREATED, b"")).await?;
        connection.expect(Method::GET, &path, Bytes::new(), (StatusCode::OK, answer)).await?;
        bytes += text.len() + answer.len();
    }
    Ok(bytes)
}

/// Empties the cache, which must hold `stored` documents.
pub async fn empty_cache(address: SocketAddr, stored: usize) -> Result<()> {
    let mut connection = Connection::open(address).await?;
    connection.expect(Method::DELETE, "/documents", Bytes::new(), (StatusCode::OK, stored.to_string().as_bytes())).await
}

pub struct Connection(SendRequest<Full<Bytes>>);

impl Connection {
    pub async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(Self(sender))
    }

    pub async fn send(&mut self, method: Method, path: &str, body: Bytes) -> Result<(StatusCode, Bytes)> {
        self.send_built(Request::builder().method(method).uri(path), body).await
    }

    pub async fn send_built(&mut self, request: Builder, body: Bytes) -> Result<(StatusCode, Bytes)> {
        let request = request.header("host", "localhost").body(Full::new(body))?;
        self.0.ready().await?;
        let response = self.0.send_request(request).await?;
        Ok((response.status(), response.into_body().collect().await?.to_bytes()))
    }

    pub async fn expect(
        &mut self,
        method: Method,
        path: &str,
        body: Bytes,
        expected: (StatusCode, &[u8]),
    ) -> Result<()> {
        let (status, answer) = self.send(method.clone(), path, body).await?;
        if (status, &answer[..]) != expected {
            return Err(format!("wrong answer to {method} {path}: {status} with {} bytes", answer.len()).into());
        }
        Ok(())
    }
}
