"""A folder for each kind of job, with its keys, procedure, tables, page and function."""
