"""Show results: tables, figures, the page, and published folders."""
