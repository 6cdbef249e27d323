"""What a task is, and a folder for each."""
