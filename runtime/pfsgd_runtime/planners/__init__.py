"""One planner for each method: a belief in, a plan out."""
