"""`paper`: tables and a figure that go straight into a LaTeX document."""
