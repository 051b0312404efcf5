"""What people look at: plots, pages, comparisons and published folders."""
