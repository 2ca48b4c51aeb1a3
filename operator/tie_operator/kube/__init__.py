"""Talking to the API server: requests, watches, the cache and the Lease."""
