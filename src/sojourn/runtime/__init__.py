"""What the code runs on: compilation, threads, executors, progress and size limits."""
