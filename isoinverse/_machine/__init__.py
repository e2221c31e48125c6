"""What the machine offers: memory, workers and a terminal for the progress bar."""
