"""The Kubernetes operator. Of the `tie` package it may use only the errors and the settings."""
