"""What is done with populations: summaries, adjustment, calibration, plots and exports."""
