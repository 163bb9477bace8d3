//! An HTTP service on avalloc, which parses JSON documents and keeps them in a shared cache.
//!
//! It sends itself a burst of requests, checks the answers, empties the cache, rests, and prints
//! its speed, its resident memory and what its container is charged. `--help` lists the options.

mod burst;
mod documents;
mod memory;
mod observe;
mod options;
mod server;
#[cfg_attr(not(feature = "budget"), path = "no_tenants.rs")]
mod tenants;
#[cfg(test)]
mod tests;

use std::error::Error;
use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::time::Duration;

use memory::Memory;
use options::Options;
use tokio::net::TcpListener;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const REST_SECONDS: u32 = 3;
const MIB: f64 = (1 << 20) as f64;

#[tokio::main]
async fn main() -> ExitCode {
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("service: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run() -> Result<()> {
    let Some(options) = Options::parse(std::env::args_os().skip(1))? else {
        println!("{}", options::HELP);
        return Ok(());
    };
    let documents = documents::load(&options.files)?;
    let mut routes = server::routes(documents.iter().map(|document| document.text.len()).max().unwrap_or(0));
    if options.serve {
        routes = routes.merge(observe::routes()?);
    }

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, options.port))
        .await
        .map_err(|error| format!("cannot listen on port {}: {error}; choose another with --port", options.port))?;
    let address = listener.local_addr()?;
    let server = tokio::spawn(axum::serve(listener, routes).into_future());

    let before = Memory::now();
    let burst = burst::fill_cache(address, documents.into()).await?;
    let seconds = burst.time.as_secs_f64();
    println!(
        "{} requests in {seconds:.2} s, every answer checked: {:.0} requests per second, {:.0} MiB of JSON per second",
        burst.requests,
        burst.requests as f64 / seconds,
        burst.bytes as f64 / MIB / seconds,
    );

    before.print_heading();
    before.print("before", &before);
    Memory::at_peak().print("at the peak", &before);
    burst::empty_cache(address, burst.stored).await?;
    Memory::now().print("cache emptied", &before);
    for second in 1..=REST_SECONDS {
        tokio::time::sleep(Duration::from_secs(1)).await;
        Memory::now().print(&format!("after {second} s of rest"), &before);
    }

    if options.serve {
        println!("\nServing on http://{address} until interrupted\n{}\n{}", server::HELP, observe::HELP);
        server.await??;
    }
    Ok(())
}
