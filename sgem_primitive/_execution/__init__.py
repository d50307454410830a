"""Plans the jobs of one call, runs them, and gathers what they return."""
