//! Serves the API's description, which is kept as two files: the routes, and their shapes.

use axum::Json;
use serde_json::Value;

use super::ApiError;

/// `GET /openapi.json`.
pub async fn get() -> Result<Json<Value>, ApiError> {
    let read = |text| serde_json::from_str::<Value>(text).map_err(ApiError::internal);
    let mut description = read(include_str!("routes.json"))?;
    description["components"] = read(include_str!("components.json"))?;
    description["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    Ok(Json(description))
}
