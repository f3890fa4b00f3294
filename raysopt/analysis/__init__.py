"""Statistics, tracking theory, figures and the report."""
