"""Text, HTML, LaTeX, plots and files."""
