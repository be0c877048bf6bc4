"""What a problem's data sets are: their numbers, labels and places in a row of outputs."""
