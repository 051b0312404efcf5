"""How motion files become corpora, and how corpora are named, stored and shared. Training needs none of it."""
