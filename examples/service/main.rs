//! An HTTP service on avalloc, which parses JSON documents and keeps them in a shared cache.
//!
//! It sends itself a burst of requests, checks the answers, empties the cache, rests, and prints
//! its speed and resident memory. `--help` lists the options.

mod burst;
mod documents;
mod observe;
mod options;
mod server;

use std::error::Error;
use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::time::Duration;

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

    let before = process_memory("VmRSS");
    let burst = burst::fill_cache(address, documents.into()).await?;
    let seconds = burst.time.as_secs_f64();
    println!(
        "{} requests in {seconds:.2} s, every answer checked: {:.0} requests per second, {:.0} MiB of JSON per second",
        burst.requests,
        burst.requests as f64 / seconds,
        burst.bytes as f64 / MIB / seconds,
    );

    println!("\nResident memory");
    print_memory("before", before);
    print_memory("at the peak", process_memory("VmHWM"));
    burst::empty_cache(address, burst.stored).await?;
    print_memory("cache emptied", process_memory("VmRSS"));
    for second in 1..=REST_SECONDS {
        tokio::time::sleep(Duration::from_secs(1)).await;
        print_memory(&format!("after {second} s of rest"), process_memory("VmRSS"));
    }

    if options.serve {
        println!("\nServing on http://{address} until interrupted\n{}\n{}", server::HELP, observe::HELP);
        server.await??;
    }
    Ok(())
}

/// The kernel's count for the whole process, in bytes.
fn process_memory(field: &str) -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<u64>().ok()? << 10)
}

fn print_memory(moment: &str, bytes: Option<u64>) {
    match bytes {
        Some(bytes) => println!("  {moment:<20}{:>8.1} MiB", bytes as f64 / MIB),
        None => println!("  {moment:<20} unknown on this system"),
    }
}
