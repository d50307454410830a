"""What the user gets back: mitigated PUB results, their reports, and files of them."""
