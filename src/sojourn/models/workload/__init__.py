"""The queue whose speed and arrivals depend on its workload."""
