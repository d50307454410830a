"""Takes PUBs and gives their results. This layer knows nothing of states, folds or methods."""
