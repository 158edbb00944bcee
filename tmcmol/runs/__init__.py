"""One run, its files, and replicas."""
