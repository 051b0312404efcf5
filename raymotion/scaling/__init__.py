"""How fast training is, and how speed and quality scale."""
