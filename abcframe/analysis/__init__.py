"""What is done with populations: summaries, adjustment, plots and exports."""
