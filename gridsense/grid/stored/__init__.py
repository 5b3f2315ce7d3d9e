"""Cases that come with their own solution, which is both the operating point and the check on our reading."""
