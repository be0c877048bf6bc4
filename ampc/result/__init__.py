"""What a job returns: draws, predictions, the summary and files."""
