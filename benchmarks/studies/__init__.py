"""The studies. Each lists its cases, measures one, and tabulates the rows."""
