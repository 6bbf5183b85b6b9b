//! The routes under `/v1`.

use std::sync::Arc;

use axum::Router;

use crate::broker::Broker;

/// Every route of the API.
pub fn routes() -> Router<Arc<Broker>> {
    Router::new()
}
