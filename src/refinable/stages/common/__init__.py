"""What the stages share: a job's record, its paths and revision, and channels."""
