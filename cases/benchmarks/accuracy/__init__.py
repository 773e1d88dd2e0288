"""What lower levels save, and how honest the estimates of noisy runs are."""
