//! Background indexing, and queries across segments and the unindexed tail.
