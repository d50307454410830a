"""The one pipeline that both primitives call, with its job, its cache and resuming."""
