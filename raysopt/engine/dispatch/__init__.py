"""Hands work out to workers of any kind, and gathers what comes back."""
