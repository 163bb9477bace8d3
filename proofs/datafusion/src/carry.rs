//! Carries a query's budget into the tasks that DataFusion spawns for it. This is all that an engine needs beside `run`.

use std::any::Any;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use avalloc::budget::Budget;
use datafusion::common::runtime::JoinSetTracer;
use futures::future::{BoxFuture, pending};

type Output = Box<dyn Any + Send>;

/// How many tasks have been given a budget.
pub static CARRIED: AtomicUsize = AtomicUsize::new(0);

pub struct CarryBudget;

impl JoinSetTracer for CarryBudget {
    fn trace_future(&self, task: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
        let Some(budget) = Budget::current() else { return task };
        CARRIED.fetch_add(1, Relaxed);
        let task = budget.run(task);
        Box::pin(async move {
            match task.await {
                Ok(output) => output,
                // Its memory is freed, and it has no way to say so. The query's own `run` fails too, and aborts it.
                Err(_) => pending().await,
            }
        })
    }

    fn trace_block(&self, work: Box<dyn FnOnce() -> Output + Send>) -> Box<dyn FnOnce() -> Output + Send> {
        let Some(budget) = Budget::current() else { return work };
        Box::new(move || budget.in_scope(work))
    }
}
