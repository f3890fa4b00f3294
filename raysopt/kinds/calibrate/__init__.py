"""The parameters that could have made some data, by sequential likelihood estimation."""
