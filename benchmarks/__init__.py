"""Speed, memory and accuracy, each measured against a baseline in the same run."""
