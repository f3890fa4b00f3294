"""An evaluation: observations of listed points."""
