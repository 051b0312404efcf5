"""Starting or joining Ray, and the resources that workers ask of it."""
