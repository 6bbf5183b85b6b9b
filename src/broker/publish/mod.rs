//! From a publisher's bytes to durable documents.
//!
//! A body is parsed in batches, each as soon as its bytes are there, while earlier batches are
//! stored and matched. What is stored of a body is always a leading part of it, in order.

mod budget;
mod inlet;
mod parser;
mod report;
mod whole;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{Stream, StreamExt};
use tokio::time::Instant;

use super::error::{BrokerError, Result};
use super::settings::Rules;
use super::{Broker, check_name};
use crate::xml::{Encoding, ReadOptions};
use budget::Unfinished;
pub(super) use inlet::{Appended, Intake};
use inlet::{Batch, Inlet, Room};
use parser::{Documents, Parser, Progress};
pub use report::Report;
use report::Tally;
pub use whole::{Begun, Whole};

/// How many pieces of a body that have already arrived are parsed together.
const PIECES: usize = 64;
/// How long a first document waits for what may trail it, such as a newline.
const TRAILER_WAIT: Duration = Duration::from_millis(50);
/// The same when the announced length leaves room for little else.
const LAST_BYTES_WAIT: Duration = Duration::from_secs(1);
const LAST_BYTES: u64 = 64;

/// How to read one body, where that differs from the stream's settings.
#[derive(Clone, Debug, Default)]
pub struct PublishOptions {
    /// The elements to cut out; empty for none.
    pub split: Option<String>,
    /// Whether to refuse what would otherwise be repaired.
    pub strict: Option<bool>,
    /// Whether to go on after a bad document.
    pub skip_bad: bool,
    /// Overrides all that the input says.
    pub encoding: Option<Encoding>,
    /// The charset of the `Content-Type`.
    pub charset: Option<Encoding>,
    /// What makes a later body a retry of this one.
    pub attempt: Option<Attempt>,
    /// The body's length, if it was announced.
    pub length: Option<u64>,
}

/// How a retry is recognised. Documents are paired by their place in the body.
#[derive(Clone, Debug)]
pub enum Attempt {
    /// By this key alone.
    Key(Vec<u8>),
    /// By this id and the same XML: clients often number their requests from 1 on every socket.
    Id(String),
}

impl PublishOptions {
    /// The stream's way of reading, with these options on top.
    pub(super) fn over(&self, rules: &Rules) -> Result<ReadOptions> {
        let mut read = rules.read.clone();
        if let Some(names) = &self.split {
            let split = (!names.is_empty()).then(|| names.parse()).transpose();
            read.split = split.map_err(|cause| BrokerError::invalid("bad_request", cause))?;
        }
        read.strict = self.strict.unwrap_or(read.strict);
        (read.encoding, read.charset, read.skip_bad) = (self.encoding, self.charset, self.skip_bad);
        Ok(read)
    }
}

impl Broker {
    /// Reads a body to its end or first fault, and queues its documents behind all earlier ones.
    ///
    /// The future returned ends once they are durable and queued for the live subscribers, so a
    /// subscription changed after that cannot affect them.
    pub async fn publish<B: Stream<Item = Result<Bytes>>>(
        self: &Arc<Self>,
        stream: &str,
        options: PublishOptions,
        body: B,
    ) -> impl Future<Output = Report> + Send + use<B> {
        let (tally, report) = Tally::new(Arc::clone(self));
        let read = async {
            self.admit().await?;
            let parser = self.parser(stream, &options)?;
            let length = options.length;
            Publication::new(self, stream, &tally)
                .run(parser, body, length)
                .await
        };
        if let Err(error) = read.await {
            tally.refuse(error);
        }
        report
    }

    /// Whether a publish may begin, under settings that are up to date.
    async fn admit(self: &Arc<Self>) -> Result<()> {
        if self.stages.draining.is_cancelled() {
            return Err(BrokerError::Draining);
        }
        self.catch_up_with_cluster().await
    }

    fn parser(&self, stream: &str, options: &PublishOptions) -> Result<Box<Parser>> {
        check_name("stream", stream)?;
        let read = options.over(&self.rules(stream))?;
        let attempt = options.attempt.clone();
        Ok(Box::new(Parser::new(read, attempt, self.config.query.work)))
    }
}

/// One body on its way in.
struct Publication<'a> {
    broker: &'a Arc<Broker>,
    inlet: Arc<Inlet>,
    tally: &'a Arc<Tally>,
    unfinished: Unfinished,
}

impl<'a> Publication<'a> {
    fn new(broker: &'a Arc<Broker>, stream: &str, tally: &'a Arc<Tally>) -> Self {
        Self {
            broker,
            inlet: broker.intake.inlet(stream),
            tally,
            unfinished: broker.intake.unfinished(),
        }
    }

    /// `left` is the body's length, if that was announced.
    async fn run(
        mut self,
        mut parser: Box<Parser>,
        body: impl Stream<Item = Result<Bytes>>,
        mut left: Option<u64>,
    ) -> Result<()> {
        let mut body = pin!(body);
        let mut deadline = None;
        loop {
            if parser.holds_first() {
                let nearly_over = left.is_some_and(|left| left <= LAST_BYTES);
                let wait = if nearly_over {
                    LAST_BYTES_WAIT
                } else {
                    TRAILER_WAIT
                };
                deadline = deadline.or_else(|| Some(Instant::now() + wait));
            } else {
                deadline = None;
            }
            let mut piece = tokio::select! {
                biased;
                () = self.tally.store_failed() => return Ok(()),
                () = self.broker.stages.cutting.cancelled() => Some(Some(Err(BrokerError::Draining))),
                piece = body.next() => Some(piece),
                () = until(deadline) => None,
            };
            if piece.is_none() {
                parser.release_first();
            }
            let mut pieces = 0;
            while let Some(next) = piece.take() {
                let bytes = next
                    .as_ref()
                    .and_then(|next| next.as_ref().ok())
                    .map_or(0, Bytes::len);
                left = left.map(|left| left.saturating_sub(bytes as u64));
                pieces += 1;
                if parser.give(next) && pieces < PIECES {
                    piece = futures_util::FutureExt::now_or_never(body.next());
                }
            }
            match self.parse(parser).await? {
                Some(hungry) => parser = hungry,
                None => return Ok(()),
            }
        }
    }

    async fn queue(&self, documents: Documents, room: Room) {
        if !documents.is_empty() {
            let room = self.inlet.resize(room, documents.weight()).await;
            let batch = Batch::new(documents, Arc::clone(self.tally), room);
            self.inlet.queue(self.broker, batch);
        }
    }

    /// Queues every whole document of the input so far. Gives the parser back if it wants more.
    async fn parse(&mut self, mut parser: Box<Parser>) -> Result<Option<Box<Parser>>> {
        loop {
            // A body may never end, so a new `key` reaches it. How it is read stays as it began.
            let rules = self.broker.rules(self.inlet.stream());
            let room = self.inlet.reserve(parser.expected_weight()).await;
            let tally = Arc::clone(self.tally);
            let job = move || (parser.advance(&rules, &tally), parser);
            let ((documents, progress), back) = self.broker.workers.run(job).await?;
            parser = back;
            self.queue(documents, room).await;
            match progress {
                Progress::Full => {}
                Progress::Hungry => break,
                Progress::Ended(result) => return result.map(|()| None),
            }
        }
        tokio::select! {
            biased;
            () = self.unfinished.hold(parser.buffered()) => Ok(Some(parser)),
            () = self.broker.stages.cutting.cancelled() => Err(BrokerError::Draining),
        }
    }
}

async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
