"""An optimization: one search for the best point, and a fresh estimate of it."""
