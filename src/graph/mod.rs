//! Reference edges, reachability labels, HGJoin and its planner.
