"""The paper's method: an assignment matrix over the k commonest states, and its rule for k."""
