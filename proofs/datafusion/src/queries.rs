//! One query that runs away, while others run beside it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use avalloc::budget::Budget;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::TryStreamExt;
use tokio::task::JoinSet;

use crate::carry::{CARRIED, CarryBudget};
use crate::{MIB, Result};

const POOL_BYTES: usize = 64 * MIB;
const CLIENTS: i64 = 3;
/// What each client asks once the runaway has ended.
const LATER_QUERIES: usize = 2;

/// A window over all rows keeps its whole input, and tells the pool nothing of it.
const RUNAWAY: &str = "SELECT max(length(text) + total) FROM (
    SELECT text, sum(value) OVER () AS total FROM (
        SELECT value, repeat(CAST(value AS VARCHAR), 40) AS text FROM generate_series(1, 1000000000)))";

/// A join and a grouping, with what they must give.
fn ordinary(rows: i64) -> (String, i64) {
    let sql = format!(
        "SELECT sum(total * (class + 1)) FROM (
            SELECT a.value % 100 AS class, sum(b.value) AS total
            FROM generate_series(1, {rows}) a JOIN generate_series(1, {rows}) b ON a.value = b.value GROUP BY 1)"
    );
    (sql, (1..=rows).map(|value| value * (value % 100 + 1)).sum())
}

async fn answer(session: SessionContext, sql: String) -> Result<i64> {
    let batch = session.sql(&sql).await?.execute_stream().await?.try_next().await?.ok_or("no rows")?;
    Ok(batch.column(0).as_primitive::<Int64Type>().value(0))
}

async fn ask(session: &SessionContext, budget: Option<Budget>, sql: String) -> Result<i64> {
    let query = answer(session.clone(), sql);
    match budget {
        Some(budget) => budget.run(query).await?,
        None => query.await,
    }
}

/// `query_limit` is `None` for no budgets.
pub async fn run(query_limit: Option<usize>) -> Result<()> {
    datafusion::common::runtime::set_join_set_tracer(&CarryBudget)?;
    let environment = RuntimeEnvBuilder::new().with_memory_limit(POOL_BYTES, 1.0).build_arc()?;
    let session =
        SessionContext::new_with_config_rt(SessionConfig::new().with_target_partitions(4), environment.clone());
    let budget = move |name: &str| query_limit.map(|limit| Budget::new(name, limit));

    let (has_ended, pool_peak) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
    let watch_pool = |pool_peak: Arc<AtomicUsize>| async move {
        loop {
            pool_peak.fetch_max(environment.memory_pool.reserved(), Relaxed);
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::spawn(watch_pool(pool_peak.clone()));
    let mut clients = JoinSet::<Result<usize>>::new();
    for client in 0..CLIENTS {
        let (session, has_ended) = (session.clone(), has_ended.clone());
        clients.spawn(async move {
            let (mut asked, mut later) = (0, 0);
            while later < LATER_QUERIES {
                later += usize::from(has_ended.load(Relaxed));
                let (sql, expected) = ordinary(30_000 + 1000 * client + asked as i64);
                let found = ask(&session, budget("ordinary"), sql).await?;
                if found != expected {
                    return Err(format!("an ordinary query gave {found}, and not {expected}").into());
                }
                asked += 1;
            }
            Ok(asked)
        });
    }

    let runaway = budget("runaway");
    let outcome = ask(&session, runaway.clone(), RUNAWAY.to_owned()).await;
    has_ended.store(true, Relaxed);
    let error = outcome.err().ok_or("the runaway finished")?.downcast::<avalloc::budget::Exceeded>()?;
    println!("  the runaway: {error}");
    let right = clients.join_all().await.into_iter().sum::<Result<usize>>()?;
    println!("  {right} other queries gave right answers, and {} spawned tasks had budgets", CARRIED.load(Relaxed));

    let (left, pool_peak) = (runaway.map_or(0, |it| it.used_bytes()), pool_peak.load(Relaxed));
    let heap_peak = avalloc::stats().peak_resident_bytes;
    println!("  peaks: {} MiB in the heap, {} MiB in DataFusion's pool", heap_peak / MIB, pool_peak / MIB);
    println!("  {left} bytes of the runaway's are left");
    if left > MIB { Err("the runaway's memory was not freed".into()) } else { Ok(()) }
}
