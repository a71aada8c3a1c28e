"""What is made of a sample: summaries, adjustment, calibration, plots and exports."""
