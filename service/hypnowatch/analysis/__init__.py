"""Work on recordings rather than live beds: scoring, cleaning, ocular analysis, training and evaluation."""
