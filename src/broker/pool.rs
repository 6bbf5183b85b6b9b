//! Threads for parsing and matching, so that neither runs on tokio's.
//!
//! Jobs start in the order they were given. A job never waits for input: it gets bytes that have
//! already arrived, so a slow client holds no thread.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::error::Result;
use crate::archive::Waiting;
use crate::query::QueryLimits;

type Job = Box<dyn FnOnce() + Send>;

/// Some threads and their queue, which the callers' own budgets bound. They end with the pool.
pub struct Pool {
    jobs: mpsc::Sender<Job>,
    threads: usize,
    waiting: Waiting,
}

impl Pool {
    /// Starts the threads; one for each core if `threads` is 0.
    pub fn new(name: &str, threads: usize) -> io::Result<Self> {
        // With a single thread, one long job would hold up every stream.
        let cores = || std::thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
        let threads = if threads == 0 { cores() } else { threads };
        let (jobs, queue) = mpsc::channel::<Job>();
        let (queue, waiting) = (Arc::new(Mutex::new(queue)), Waiting::default());
        for number in 0..threads {
            let (queue, waiting) = (Arc::clone(&queue), Arc::clone(&waiting));
            let next = move || queue.lock().recv().ok();
            std::thread::Builder::new()
                .name(format!("{name}-{number}"))
                .stack_size(QueryLimits::STACK_BYTES)
                .spawn(move || {
                    while let Some(job) = next() {
                        waiting.fetch_sub(1, Relaxed);
                        // A panic drops the job's reply, which fails that one request.
                        let _ = catch_unwind(AssertUnwindSafe(job));
                    }
                })?;
        }
        Ok(Self {
            jobs,
            threads,
            waiting,
        })
    }

    /// How many jobs run at once.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// A count of the jobs that have not started.
    pub fn waiting(&self) -> Waiting {
        Arc::clone(&self.waiting)
    }

    /// Queues `work` at once, whether or not the future is ever polled.
    pub fn run<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        let (reply, result) = oneshot::channel();
        self.waiting.fetch_add(1, Relaxed);
        let _ = self.jobs.send(Box::new(move || drop(reply.send(work()))));
        async { Ok(result.await?) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_fails_one_job_and_keeps_the_thread() {
        let pool = Pool::new("test", 1).unwrap();
        assert!(pool.run(|| panic!("on purpose")).await.is_err());
        assert_eq!(pool.run(|| 7).await.unwrap(), 7);
    }
}
