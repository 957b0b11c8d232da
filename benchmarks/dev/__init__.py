"""Measurements that serve the project's maintainers."""
