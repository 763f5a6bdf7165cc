"""Every figure. Each takes data, and knows nothing of how they were computed."""
