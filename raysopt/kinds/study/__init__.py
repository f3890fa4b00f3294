"""A replication study: many solvers on many problems, in independent runs."""
