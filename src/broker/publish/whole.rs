//! Bodies that have arrived whole and together, as the frames of a socket do.
//!
//! Handing a small document to a parsing thread and back takes longer than parsing it, so they
//! make that trip together. Each is still a publish of its own.

use std::sync::Arc;

use bytes::Bytes;

use super::parser::{Documents, Parser, Progress};
use super::report::Tally;
use super::{Publication, PublishOptions, Report};
use crate::broker::error::Result;
use crate::broker::settings::Rules;
use crate::broker::{BATCH_BYTES, Broker};

/// One body for [`Broker::publish_whole`].
pub struct Whole {
    /// The stream that it goes to.
    pub stream: String,
    /// How it is read.
    pub options: PublishOptions,
    /// All of it.
    pub xml: Bytes,
}

struct Body {
    stream: String,
    rules: Arc<Rules>,
    tally: Arc<Tally>,
    parser: Box<Parser>,
    first_batch: Option<(Documents, Progress)>,
}

impl Broker {
    /// As [`Self::publish`] for each body in turn.
    pub async fn publish_whole(
        self: &Arc<Self>,
        wholes: Vec<Whole>,
    ) -> Vec<impl Future<Output = Report> + Send + use<>> {
        let tallies = wholes.iter().map(|_| Tally::new(Arc::clone(self)));
        let (tallies, reports): (Vec<_>, Vec<_>) = tallies.unzip();
        if wholes.is_empty() {
            return reports;
        }
        let (admitted, mut bodies) = (self.admit().await, Vec::new());
        for (whole, tally) in wholes.into_iter().zip(tallies) {
            let parser =
                (admitted.clone()).and_then(|()| self.parser(&whole.stream, &whole.options));
            match parser {
                Ok(mut parser) => {
                    parser.give(Some(Ok(whole.xml)));
                    parser.give(None);
                    bodies.push(Body {
                        rules: self.rules(&whole.stream),
                        stream: whole.stream,
                        tally,
                        parser,
                        first_batch: None,
                    });
                }
                Err(error) => tally.refuse(error),
            }
        }
        let tallies: Vec<_> = bodies.iter().map(|body| Arc::clone(&body.tally)).collect();
        match self.workers.run(move || begin(bodies)).await {
            Ok(bodies) => {
                for (body, tally) in bodies.into_iter().zip(tallies) {
                    if let Err(error) = self.finish(body).await {
                        tally.refuse(error);
                    }
                }
            }
            Err(error) => tallies.iter().for_each(|tally| tally.refuse(error.clone())),
        }
        reports
    }

    async fn finish(self: &Arc<Self>, body: Body) -> Result<()> {
        let mut publication = Publication::new(self, &body.stream, &body.tally);
        if let Some((documents, progress)) = body.first_batch {
            let room = publication.inlet.reserve(documents.weight()).await;
            publication.queue(documents, room).await;
            if let Progress::Ended(result) = progress {
                return result;
            }
        }
        publication.parse(body.parser).await.map(drop)
    }
}

/// Parses the first bodies. They have no room in the budget yet, so it stops at a batch's worth.
fn begin(mut bodies: Vec<Body>) -> Vec<Body> {
    let mut weight = 0;
    for body in &mut bodies {
        if weight + body.parser.expected_weight() >= BATCH_BYTES {
            break;
        }
        let (documents, progress) = body.parser.advance(&body.rules, &body.tally);
        weight += documents.weight();
        body.first_batch = Some((documents, progress));
    }
    bodies
}
