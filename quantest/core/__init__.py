"""What every layer speaks of: batches, statistics, targets, the schedule and halting."""
