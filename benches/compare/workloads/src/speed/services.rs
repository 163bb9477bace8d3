//! Programs on tokio.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use axum::extract::{Path, State};
use axum::http::{Method, Request, StatusCode, header};
use axum::routing::get;
use axum::{Json, Router};
use fastrand::Rng;
use http_body_util::{BodyExt, Full};
use hyper::body::Bytes;
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::text::order;
use crate::threads::workers;

fn block_on(program: impl Future<Output = u64>) -> u64 {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.on_thread_start(crate::threads::begin);
    builder.worker_threads(workers()).enable_io().build().unwrap().block_on(program)
}

struct Message {
    topic: String,
    headers: Vec<String>,
    body: Vec<u8>,
}

/// Pipelines of three tasks: one makes messages, one rewrites them, one consumes them.
pub fn messages() -> u64 {
    block_on(async {
        let mut sinks = JoinSet::new();
        for seed in 0..16 * workers() as u64 {
            let (source, mut incoming) = mpsc::channel(64);
            let (outgoing, mut sink) = mpsc::channel(64);
            tokio::spawn(async move {
                let mut rng = Rng::with_seed(seed);
                for id in 0..8000 {
                    let message = Message {
                        topic: format!("orders/{id}"),
                        headers: (0..rng.usize(1..5)).map(|_| "key: value".to_owned()).collect(),
                        body: vec![1; rng.usize(32..1024)],
                    };
                    source.send(message).await.unwrap();
                }
            });
            tokio::spawn(async move {
                while let Some(mut message) = incoming.recv().await {
                    message.headers.push(message.topic.to_uppercase());
                    outgoing.send(Box::new(message)).await.unwrap();
                }
            });
            sinks.spawn(async move {
                let mut checksum = 0;
                while let Some(message) = sink.recv().await {
                    checksum += (message.headers.concat().len() + message.body.len()) as u64;
                }
                checksum
            });
        }
        sinks.join_all().await.into_iter().sum()
    })
}

type Cache = Arc<Mutex<HashMap<String, Arc<Value>>>>;

async fn store(State(cache): State<Cache>, Path(key): Path<String>, Json(value): Json<Value>) {
    let evicted = cache.lock().unwrap().insert(key, Arc::new(value));
    drop(evicted);
}

async fn fetch(State(cache): State<Cache>, Path(key): Path<String>) -> Json<Value> {
    let value = cache.lock().unwrap().get(&key).cloned();
    Json(value.map_or(Value::Null, |value| Value::clone(&value)))
}

/// The service and its clients share one process and one runtime.
pub fn http() -> u64 {
    block_on(async {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = listener.local_addr().unwrap();
        let routes = Router::new().route("/orders/{key}", get(fetch).put(store));
        tokio::spawn(axum::serve(listener, routes.with_state(Cache::default())).into_future());
        let clients: JoinSet<_> = (0..8 * workers() as u64).map(|id| client(address, id)).collect();
        clients.join_all().await.into_iter().sum()
    })
}

/// Each client has keys of its own, so that what it reads does not depend on the others.
async fn client(address: SocketAddr, id: u64) -> u64 {
    let stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(stream));
    let (mut sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);

    let rng = &mut Rng::with_seed(id);
    let mut document = |_| (0..4).map(|_| order(rng)).collect::<Value>().to_string();
    let documents: Vec<Bytes> = (0..16).map(|i| document(i).into()).collect();
    let mut checksum = 0;
    for _ in 0..250 {
        let (method, body) = if rng.bool() {
            (Method::PUT, rng.choice(&documents).unwrap().clone())
        } else {
            (Method::GET, Bytes::new())
        };
        let request = Request::builder()
            .method(method)
            .uri(format!("/orders/{id}-{}", rng.u32(..64)))
            .header(header::CONTENT_TYPE, "application/json");
        sender.ready().await.unwrap();
        let response = sender.send_request(request.body(Full::new(body)).unwrap()).await.unwrap();
        assert_eq!(response.status(), StatusCode::OK);
        checksum += response.collect().await.unwrap().to_bytes().len() as u64;
    }
    checksum
}
