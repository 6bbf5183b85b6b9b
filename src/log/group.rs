//! Group commit: calls that arrive during one commit share the next.
//!
//! At most one worker drains a queue at a time, so jobs commit in the order they were queued. The
//! worker is not the caller's task, so a caller who gives up cannot stop a commit half-way.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{LogError, Result};

/// Lists of `T` that wait to be committed, each item to be answered with an `R`.
pub struct Queue<T, R> {
    state: Mutex<State<T, R>>,
}

struct State<T, R> {
    jobs: VecDeque<Job<T, R>>,
    draining: bool,
}

struct Job<T, R> {
    items: Vec<T>,
    weight: usize,
    reply: oneshot::Sender<Result<Vec<R>>>,
}

impl<T, R> Default for Queue<T, R> {
    fn default() -> Self {
        Self {
            state: Mutex::new(State {
                jobs: VecDeque::new(),
                draining: false,
            }),
        }
    }
}

impl<T, R> Queue<T, R> {
    /// Queues a job and waits for its answer. Calls `start_worker` if none is draining.
    pub async fn submit(
        &self,
        items: Vec<T>,
        weight: usize,
        start_worker: impl FnOnce(),
    ) -> Result<Vec<R>> {
        let (reply, answer) = oneshot::channel();
        let draining = {
            let mut state = self.state.lock();
            state.jobs.push_back(Job {
                items,
                weight,
                reply,
            });
            std::mem::replace(&mut state.draining, true)
        };
        if !draining {
            start_worker();
        }
        answer.await.unwrap_or_else(|_| Err(LogError::closed()))
    }

    /// The next jobs, up to `max_weight` but at least one. On `None` the worker must stop.
    pub fn next_group(&self, max_weight: usize) -> Option<Group<T, R>> {
        let mut state = self.state.lock();
        let mut weight = 0;
        let fitting = state.jobs.iter().take_while(|job| {
            weight += job.weight;
            weight <= max_weight
        });
        let count = fitting.count().max(1);
        state.draining = !state.jobs.is_empty();
        state
            .draining
            .then(|| Group(state.jobs.drain(..count).collect()))
    }
}

/// Jobs that succeed or fail together.
pub struct Group<T, R>(Vec<Job<T, R>>);

impl<T, R> Group<T, R> {
    pub fn items(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().flat_map(|job| &job.items)
    }

    /// Hands each job its share of the answers, which are in the order of [`Group::items`].
    pub fn answer(self, result: Result<Vec<R>>) {
        let mut answers = result.map(Vec::into_iter);
        for job in self.0 {
            let share = match &mut answers {
                Ok(answers) => Ok(answers.take(job.items.len()).collect()),
                Err(error) => Err(error.clone()),
            };
            // The caller may have given up.
            let _ = job.reply.send(share);
        }
    }
}
