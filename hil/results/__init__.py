"""What a run leaves: its folder, summary, verdicts, report and exports."""
