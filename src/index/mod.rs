//! One immutable index segment.
