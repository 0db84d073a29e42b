"""Many lines with many settings: a batch's jobs, the workers that run them, and its reports."""
